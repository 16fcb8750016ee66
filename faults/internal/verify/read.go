package verify

import (
	"cmp"
	"context"
	"fmt"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
)

// A Message is what a broker holds at one offset.
type Message struct {
	Partition  int32
	Offset     int64
	ID         string // the header enrichd-id
	Key, Value []byte
	Idempotent bool // its batch has a producer ID
}

// Read returns all messages of a topic that no transactional producer writes to.
func Read(ctx context.Context, brokers []string, topic string) (messages []Message, err error) {
	client, err := kgo.NewClient(kgo.SeedBrokers(brokers...), kgo.ConsumeTopics(topic))
	if err != nil {
		return nil, err
	}
	defer client.Close()
	ends, err := kadm.NewClient(client).ListEndOffsets(ctx, topic)
	if err := cmp.Or(err, ends.Error()); err != nil {
		return nil, fmt.Errorf("the end of %s: %w", topic, err)
	}
	unread := map[int32]int64{}
	for partition, end := range ends[topic] {
		if end.Offset > 0 {
			unread[partition] = end.Offset
		}
	}
	for len(unread) > 0 {
		fetches := client.PollFetches(ctx)
		if err := fetches.Err(); err != nil {
			return nil, fmt.Errorf("reading %s: %w", topic, err)
		}
		for r := range fetches.RecordsAll() {
			m := Message{Partition: r.Partition, Offset: r.Offset, Key: r.Key, Value: r.Value}
			m.Idempotent = r.ProducerID >= 0
			for _, header := range r.Headers {
				if header.Key == "enrichd-id" {
					m.ID = string(header.Value)
				}
			}
			messages = append(messages, m)
			if r.Offset+1 >= unread[r.Partition] {
				delete(unread, r.Partition)
			}
		}
	}
	return messages, nil
}
