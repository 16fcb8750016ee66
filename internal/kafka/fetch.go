package kafka

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/backoff"
)

const (
	oldestFetch    = 4 // the first with transactions
	firstFetchByID = 13
	newestFetch    = 16
)

// request is one fetch from one leader. The scheduler builds it, and then hands
// it to a goroutine of its own.
type request struct {
	route
	maxBytes int
	parts    []*part
	index    map[Partition]*part
}

// part is one feed's share of a request, and of the reply.
type part struct {
	feed     *Feed
	rawID    [16]byte
	offset   int64
	maxBytes int

	answered bool
	end      int64
	chunk    chunk
	largest  int
	err      error
}

// add includes f, unless another feed for the same partition is there already.
// The caller holds the Reader's mu.
func (q *request) add(f *Feed, maxBytes int) bool {
	if q.index == nil {
		q.index = make(map[Partition]*part)
	}
	if q.index[f.partition] != nil {
		return false
	}
	p := &part{feed: f, rawID: f.rawID, offset: f.fetchAt, maxBytes: maxBytes, chunk: chunk{next: f.fetchAt}}
	q.parts, q.index[f.partition] = append(q.parts, p), p
	f.fetching = true
	return true
}

// fetch sends q and gives the outcome to its feeds.
func (r *Reader) fetch(ctx context.Context, q *request) {
	err := q.send(ctx, r.client)
	if ctx.Err() != nil {
		return
	}
	progress := false
	for _, p := range q.parts {
		progress = progress || p.chunk.next > p.offset || p.err != nil
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.inFlight, q.route)
	if q.lane == backlog {
		r.fetched -= q.maxBytes
	}
	for _, p := range q.parts {
		f := p.feed
		f.fetching = false
		switch {
		case f.closed || f.fatal != nil || f.fetchAt != p.offset:
		case err != nil:
			f.fail(err)
		default:
			f.accept(p, progress)
		}
	}
	signal(r.wake)
}

// accept takes in a feed's part of a reply. progress says whether any part had
// records or an error. The caller holds the Reader's mu.
func (f *Feed) accept(p *part, progress bool) {
	r := f.reader
	if p.chunk.next > p.offset {
		f.arrived = append(f.arrived, p.chunk)
		f.held += p.chunk.cost
		r.fetched += p.chunk.cost
		f.fetchAt, f.served, f.fruitless = p.chunk.next, r.tick(), 0
		signal(r.ready)
	}
	if p.err != nil {
		f.outOfRange = errors.Is(p.err, kafkago.OffsetOutOfRange)
		f.fail(fmt.Errorf("%v: %w", f.partition, p.err))
		return
	}
	if p.largest > 0 {
		f.largest = p.largest
	}
	f.caughtUp = p.answered && f.fetchAt >= p.end
	if p.answered {
		if f.end.Swap(p.end) != p.end {
			signal(r.ready)
		}
		if !f.undecodable {
			f.succeed()
		}
	}
	if !f.caughtUp && !progress {
		// A quota or remote storage holds the records back. Do not spin.
		f.notBefore = time.Now().Add(backoff.Delay(f.fruitless))
		f.fruitless++
	}
}

// send makes the request and fills in its parts.
func (q *request) send(ctx context.Context, c *Client) error {
	message := kmsg.NewPtrFetchRequest()
	message.MaxWaitMillis = int32(laneWait[q.lane].Milliseconds())
	message.MinBytes, message.MaxBytes = 1, int32(q.maxBytes)
	message.IsolationLevel = int8(kafkago.ReadCommitted)
	message.SessionEpoch = -1 // no session: the set of partitions changes all the time

	newest := int16(newestFetch)
	names := make(map[[16]byte]string)
	for _, p := range q.parts {
		name := p.feed.partition.Topic
		if p.rawID == [16]byte{} {
			newest = firstFetchByID - 1
		} else {
			names[p.rawID] = name
		}
		// A topic is repeated where that keeps the partitions in order.
		if n := len(message.Topics); n == 0 || message.Topics[n-1].Topic != name || message.Topics[n-1].TopicID != p.rawID {
			message.Topics = append(message.Topics, kmsg.FetchRequestTopic{Topic: name, TopicID: p.rawID})
		}
		asked := kmsg.NewFetchRequestTopicPartition()
		asked.Partition, asked.FetchOffset, asked.PartitionMaxBytes = p.feed.partition.Index, p.offset, int32(p.maxBytes)
		topic := &message.Topics[len(message.Topics)-1]
		topic.Partitions = append(topic.Partitions, asked)
	}

	response, err := c.broker(q.leader).raw(ctx, laneWait[q.lane], message, oldestFetch, newest)
	if err != nil {
		return err
	}
	reply := response.(*kmsg.FetchResponse)
	if err := codeError(reply.ErrorCode); err != nil {
		return fmt.Errorf("broker %s: %w", q.leader, err)
	}
	if reply.Version >= firstFetchByID {
		for i := range reply.Topics {
			reply.Topics[i].Topic = names[reply.Topics[i].TopicID]
		}
	}
	if size := q.unpack(reply); size > 0 && reply.Version < firstFetchByID && len(names) > 0 {
		return q.verifyTopics(ctx, c)
	}
	return nil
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
			p := q.index[Partition{t.Topic, answer.Partition}]
			if p == nil || p.answered {
				continue
			}
			p.answered, p.end = true, answer.LastStableOffset
			if p.end < 0 {
				p.end = answer.HighWatermark
			}
			if p.err = leaderError(codeError(answer.ErrorCode)); p.err != nil {
				continue
			}
			p.chunk, p.largest, p.err = sift(answer, p.offset)
			if len(answer.RecordBatches) > 0 {
				if first && p.chunk.next == p.offset && p.err == nil {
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

// detach sets c's cost, and copies it out of its reply unless it is most of that.
func (c *chunk) detach(replyBytes int) {
	switch {
	case len(c.entries) == 0:
		c.entries, replyBytes = nil, 0
	case len(c.entries) < replyBytes-replyBytes/8:
		c.entries = bytes.Clone(c.entries)
		replyBytes = cap(c.entries)
	}
	c.cost = replyBytes + chunkOverhead
}

// verifyTopics drops records that were fetched by name unless the name still
// belongs to the same topic. Kafka 2.8 to 3.0 has topic IDs but cannot fetch by them.
func (q *request) verifyTopics(ctx context.Context, c *Client) error {
	var topics []string
	for _, p := range q.parts {
		topics = append(topics, p.feed.partition.Topic)
	}
	layouts, err := c.metadata(ctx, topics)
	if err != nil {
		return err
	}
	for _, p := range q.parts {
		if p.rawID != [16]byte{} && layouts[p.feed.partition.Topic].id != p.rawID {
			p.chunk, p.err = chunk{next: p.offset}, kafkago.InconsistentTopicID
		}
	}
	return nil
}
