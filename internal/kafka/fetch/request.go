package fetch

import (
	"context"
	"fmt"
	"math"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
)

const (
	oldestFetch      = 4 // the first with transactions
	firstFetchByRack = 11
	firstFetchByID   = 13
	newestFetch      = 16
)

// request is one fetch from one broker. The scheduler builds it, and then hands
// it to a goroutine of its own.
type request struct {
	route
	rack     string // "" makes a leader send the records itself
	wait     time.Duration
	reserved int // of Reader.fetched
	parts    []*part
	index    map[kafka.Partition]*part

	throttle time.Duration // of the reply
	received int           // bytes of records
}

// part is one feed's share of a request, and of the reply.
type part struct {
	feed     *Feed
	rawID    [16]byte
	epoch    int32 // of the leader
	offset   int64
	maxBytes int
	planned  time.Time
	follower bool // the broker is not the leader

	answered      bool
	end           int64 // the last stable offset
	highWatermark int64
	chunk         chunk
	preferred     int32 // the replica to fetch from instead, or noReplica
	largest       int   // entry, in bytes
	err           error
}

// advanced reports whether the reply has moved the feed on, even if it had nothing to deliver.
func (p *part) advanced() bool { return p.chunk.next > p.offset }

// add includes f, unless another feed for the same partition is there already.
// The caller holds the Reader's mu.
func (q *request) add(f *Feed, maxBytes int) bool {
	if q.index == nil {
		q.index = make(map[kafka.Partition]*part)
	}
	if q.index[f.partition] != nil {
		return false
	}
	p := &part{
		feed:      f,
		rawID:     f.rawID,
		epoch:     f.epochs.leader,
		offset:    f.fetchAt,
		maxBytes:  maxBytes,
		planned:   time.Now(),
		chunk:     chunk{next: f.fetchAt},
		follower:  f.broker() != f.leader,
		preferred: noReplica,
	}
	if p.planned.Before(f.leaderOnlyUntil) {
		q.rack = ""
	}
	if q.kind == backlog {
		q.wait = max(q.wait, f.remoteWait)
	}
	q.parts = append(q.parts, p)
	q.index[f.partition] = p
	f.asked = p
	return true
}

// send makes the request and fills in its parts.
func (q *request) send(ctx context.Context, c *conn.Client) error {
	newest := int16(newestFetch)
	names := make(map[[16]byte]string) // of the topics that have IDs
	for _, p := range q.parts {
		if p.rawID == [16]byte{} {
			newest = firstFetchByID - 1
		} else {
			names[p.rawID] = p.feed.partition.Topic
		}
	}
	response, err := c.Broker(q.broker).Send(ctx, conn.Request{
		Message: q.message(),
		Oldest:  oldestFetch,
		Newest:  newest,
		Wait:    q.wait,
	})
	if err != nil {
		return err
	}
	reply := response.(*kmsg.FetchResponse)
	if err := conn.CodeError(reply.ErrorCode); err != nil {
		return fmt.Errorf("broker %s: %w", q.broker, err)
	}
	byID := reply.Version >= firstFetchByID
	if byID {
		for i := range reply.Topics {
			reply.Topics[i].Topic = names[reply.Topics[i].TopicID]
		}
	}
	q.throttle = conn.ThrottleTime(reply)
	q.received = q.unpack(reply)
	if q.received > 0 && !byID && len(names) > 0 {
		return q.verifyTopics(ctx, c)
	}
	return nil
}

func (q *request) message() *kmsg.FetchRequest {
	message := kmsg.NewPtrFetchRequest()
	message.MaxWaitMillis = int32(q.wait.Milliseconds())
	if q.kind != backlog {
		message.MinBytes = 1
	}
	message.Rack = q.rack
	// Only the partitions' limits bound the reply. When the request's own limit
	// cuts one short, kfake leaves out that partition's aborted transactions, and
	// their records would pass as committed.
	message.MaxBytes = math.MaxInt32
	message.IsolationLevel = int8(kafkago.ReadCommitted)
	message.SessionEpoch = -1 // no session: the set of partitions changes all the time

	var topic *kmsg.FetchRequestTopic
	for _, p := range q.parts {
		// A topic is repeated where that keeps the partitions in order.
		name := p.feed.partition.Topic
		if topic == nil || topic.Topic != name || topic.TopicID != p.rawID {
			message.Topics = append(message.Topics, kmsg.FetchRequestTopic{Topic: name, TopicID: p.rawID})
			topic = &message.Topics[len(message.Topics)-1]
		}
		asked := kmsg.NewFetchRequestTopicPartition()
		asked.Partition = p.feed.partition.Index
		asked.FetchOffset = p.offset
		asked.PartitionMaxBytes = int32(p.maxBytes)
		asked.CurrentLeaderEpoch = p.epoch
		topic.Partitions = append(topic.Partitions, asked)
	}
	return message
}

// unpack distributes a reply over the parts, and returns the bytes of its records.
func (q *request) unpack(reply *kmsg.FetchResponse) (size int) {
	answers := 0
	for _, t := range reply.Topics {
		for _, answer := range t.Partitions {
			size += len(answer.RecordBatches)
			answers++
		}
	}
	first := true
	for _, t := range reply.Topics {
		for i := range t.Partitions {
			answer := &t.Partitions[i]
			p := q.index[kafka.Partition{Topic: t.Topic, Index: answer.Partition}]
			if p == nil || p.answered {
				continue
			}
			p.answered = true
			p.end = answer.LastStableOffset
			p.highWatermark = answer.HighWatermark
			if p.end < 0 {
				p.end = answer.HighWatermark
			}
			p.err = conn.LeaderError(conn.CodeError(answer.ErrorCode))
			if p.err != nil {
				continue
			}
			if reply.Version >= firstFetchByRack && q.rack != "" && !p.follower {
				p.preferred = answer.PreferredReadReplica
			}
			p.chunk, p.largest, p.err = newChunk(answer, p.offset)
			if len(answer.RecordBatches) > 0 {
				if first && !p.advanced() && p.err == nil {
					// A broker sends the first batch of a reply whole, whatever its size.
					p.err = fmt.Errorf("%w at offset %d: it is cut off or misplaced", errCorrupt, p.offset)
				}
				first = false
			}
			p.chunk.detach(size + answers*answerOverhead)
		}
	}
	return size
}

// answerOverhead is about what a reply spends on a partition besides its records.
const answerOverhead = 64

// verifyTopics drops records that were fetched by name unless the name still
// belongs to the same topic. Kafka 2.8 to 3.0 has topic IDs but cannot fetch by them.
func (q *request) verifyTopics(ctx context.Context, c *conn.Client) error {
	var topics []string
	for _, p := range q.parts {
		topics = append(topics, p.feed.partition.Topic)
	}
	layouts, err := c.Layouts(ctx, topics)
	if err != nil {
		return err
	}
	for _, p := range q.parts {
		if p.rawID != [16]byte{} && layouts[p.feed.partition.Topic].RawID != p.rawID {
			p.chunk = chunk{next: p.offset}
			p.err = kafkago.InconsistentTopicID
		}
	}
	return nil
}
