// Package kafka is the vocabulary that enrichd's Kafka client shares with its users: topics, partitions, records
// and batches of records. It opens no connection. The work is done in the packages below it:
//
//	conn     connections, security and metadata; the other three are built on it
//	fetch    reads committed records in bounded memory
//	group    takes part in a consumer group
//	produce  writes to a topic, idempotently
//
// None of fetch, group and produce imports another. All three wait out every failure that can pass, which
// conn.Client.Err reports meanwhile, and nothing here creates a topic.
//
// A Batch owns its bytes and never changes once it is handed out. A Record points into its Batch.
package kafka

import "fmt"

// Topic describes a topic.
type Topic struct {
	Name       string
	ID         string // as Kafka's tools print it; "" if the broker gives none
	Partitions int
}

// Partition names one partition of a topic.
type Partition struct {
	Topic string
	Index int32
}

func (p Partition) String() string { return fmt.Sprintf("topic %q partition %d", p.Topic, p.Index) }

// Span is the range of offsets that a partition holds.
type Span struct {
	Start int64 // the oldest offset
	End   int64 // the last stable offset: one past what can be read now
}
