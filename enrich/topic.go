package enrich

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka/produce"
)

// appendMessage writes a row for a topic: its key and its value, each after a length of four bytes that is one more, or 0 for null.
func (o *outputPlan) appendMessage(dst []byte, values []value.Value) []byte {
	key := values[len(o.columns)]
	at := len(dst)
	dst = append(dst, 0, 0, 0, 0)
	if key.Kind() == value.Bytes {
		dst = append(dst, key.Str()...)
	} else {
		dst = key.AppendText(dst)
	}
	if !key.IsNull() {
		binary.LittleEndian.PutUint32(dst[at:], uint32(len(dst)-at-3))
	}
	at = len(dst)
	dst = o.appendJSON(append(dst, 0, 0, 0, 0), values)
	binary.LittleEndian.PutUint32(dst[at:], uint32(len(dst)-at-3))
	return dst
}

func cutField(data []byte) (field, rest []byte) {
	size := int(binary.LittleEndian.Uint32(data))
	if size == 0 {
		return nil, data[4:]
	}
	return data[4 : 3+size], data[3+size:]
}

// runToTopic produces the next chunks while the checkpoint of the last ones is being committed.
func (s *commitStage) runToTopic(ctx context.Context) error {
	type produced struct {
		chunks []*chunk
		weight int
		start  time.Time
	}
	g, ctx := errgroup.WithContext(ctx)
	acknowledged := make(chan produced)
	g.Go(func() error {
		for p := range acknowledged {
			if err := s.write(ctx, p.chunks, p.weight, p.start); err != nil {
				return err
			}
		}
		return nil
	})
	g.Go(func() error {
		defer close(acknowledged)
		for {
			chunks, weight := s.gather(ctx)
			if len(chunks) == 0 {
				return ctx.Err()
			}
			p := produced{chunks: chunks, start: time.Now()}
			s.busy.begin()
			if err := s.topic.produce(ctx, chunks); err != nil {
				return err
			}
			for _, c := range chunks {
				c.size -= cap(c.Data)
				c.Data = nil
				p.weight += s.weight(c)
			}
			s.release(weight - p.weight)
			err := send(ctx, acknowledged, p)
			s.busy.end()
			s.finished.since(p.start)
			if err != nil {
				return err
			}
		}
	})
	return g.Wait()
}

// A topicOutput produces chunks' rows. Their checkpoints are committed afterwards, so a crash in between repeats them.
type topicOutput struct {
	producer *produce.Producer
	pipeline string
	messages []produce.Message
	units    []unitOf // by message
	ids      []byte   // of the messages
}

type unitOf struct {
	chunk  *chunk
	record int32
}

// produce returns when all rows are acknowledged or have become dead letters.
func (o *topicOutput) produce(ctx context.Context, chunks []*chunk) error {
	defer func() {
		clear(o.messages)
		clear(o.units)
	}()
	o.messages = o.messages[:0]
	o.units = o.units[:0]
	o.ids = o.ids[:0]
	most := o.producer.MaxMessageBytes(ctx)
	for _, c := range chunks {
		if !c.Lease.Ended() {
			o.add(c, most)
		}
	}
	refused, err := o.producer.Produce(ctx, o.messages)
	var last unitOf
	for _, i := range slices.Sorted(maps.Keys(refused)) {
		u := o.units[i]
		u.chunk.rows--
		if u != last {
			u.chunk.Dead = append(u.chunk.Dead, u.chunk.Letter(int(u.record), deadletter.Because(deadletter.Rejected, "the broker refuses the message: %v", refused[i])))
		}
		last = u
	}
	return err
}

func (o *topicOutput) add(c *chunk, mostBytes int) {
	data := c.Data
	ids := o.ids
	for _, unit := range c.Units {
		first := len(o.messages)
		record := int(unit.Record)
		for range unit.Rows {
			m := produce.Message{Spread: c.input.partitionOf(record)}
			m.Key, data = cutField(data)
			m.Value, data = cutField(data)
			o.messages = append(o.messages, m)
			o.units = append(o.units, unitOf{c, unit.Record})
		}
		// Master rows come in no fixed order, and a repeat must give each message the same number.
		messages := o.messages[first:]
		largest := 0
		if len(messages) > 1 {
			slices.SortFunc(messages, func(a, b produce.Message) int {
				return cmp.Or(bytes.Compare(a.Value, b.Value), bytes.Compare(a.Key, b.Key))
			})
		}
		for i := range messages {
			m := &messages[i]
			start := len(ids)
			ids = strconv.AppendInt(append(c.input.appendName(append(ids, o.pipeline...), record), '/'), int64(i), 10)
			m.ID = ids[start:]
			largest = max(largest, len(m.Key)+len(m.Value)+len(ids)-start)
		}
		if largest > mostBytes {
			o.messages = o.messages[:first]
			o.units = o.units[:first]
			c.rows -= int(unit.Rows)
			c.Dead = append(c.Dead, c.Letter(record, deadletter.Because(deadletter.Rejected, "the message has %d bytes, and the topic takes at most %d", largest, mostBytes)))
		}
	}
	o.ids = ids
}
