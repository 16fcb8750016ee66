package sink

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"strconv"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka/produce"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A topicOutput produces each row as a message. The checkpoints are committed afterwards, so a crash in between
// repeats messages. A repeat has the same ID, by which a reader can drop it.
type topicOutput struct {
	producer *produce.Producer
	store    *store.DB
	pipeline string
	json     *jsonRow

	gate *semaphore.Weighted // a transaction has 1 of it from Send until after Commit, and Hold has all
	held atomic.Bool

	// Scratch of Send:
	messages []produce.Message
	sources  []recordRef // by message
	ids      []byte      // that the messages point to
}

// A recordRef is a record of a chunk.
type recordRef struct {
	chunk  *Chunk
	record int32
}

func newTopicOutput(p *plan.Plan, sys plan.Systems) *topicOutput {
	file := p.Outputs[0].File
	return &topicOutput{
		producer: produce.New(sys.Kafka, file.Topic.Value, file.Compression),
		store:    sys.Store,
		pipeline: p.Config.Name,
		json:     newJSONRow(p.Outputs[0]),
		gate:     semaphore.NewWeighted(gateWidth),
	}
}

func (o *topicOutput) Obstacle() error {
	if o.held.Load() {
		return errHeld
	}
	return o.producer.Obstacle()
}

func (o *topicOutput) Close() { o.producer.Close() }

// A row is two fields, its key and its value. Each follows a header that holds its length plus one, or 0 for null.
const fieldHeader = 4

func (o *topicOutput) Formats() []RowFormat { return []RowFormat{o.appendRow} }

func (o *topicOutput) appendRow(dst []byte, values []value.Value) []byte {
	key := values[len(o.json.members)+1]
	dst, header := openField(dst)
	if key.Kind() == value.Bytes {
		dst = append(dst, key.Str()...)
	} else {
		dst = key.AppendText(dst)
	}
	if !key.IsNull() {
		closeField(dst, header)
	}
	dst, header = openField(dst)
	dst = o.json.append(dst, values)
	closeField(dst, header)
	return dst
}

// openField appends the header of a null, and returns where it is.
func openField(dst []byte) (_ []byte, header int) { return append(dst, 0, 0, 0, 0), len(dst) }

// closeField makes all that follows a header its field.
func closeField(data []byte, header int) {
	length := len(data) - header - fieldHeader
	binary.LittleEndian.PutUint32(data[header:], uint32(length+1))
}

func cutField(data []byte) (field, rest []byte) {
	length := int(binary.LittleEndian.Uint32(data)) - 1
	data = data[fieldHeader:]
	if length < 0 {
		return nil, data
	}
	return data[:length], data[length:]
}

// Send returns when all rows are acknowledged or have become dead letters.
func (o *topicOutput) Send(ctx context.Context, chunks []*Chunk) (sent bool, err error) {
	if err := o.gate.Acquire(ctx, 1); err != nil {
		return true, err
	}
	defer o.reset()
	mostBytes := o.producer.MaxMessageBytes(ctx)
	for _, c := range chunks {
		if !c.Lease.Ended() {
			o.addChunk(ctx, c, mostBytes)
		}
	}
	refused, err := o.producer.Produce(ctx, o.messages)
	var last recordRef
	for _, i := range slices.Sorted(maps.Keys(refused)) {
		source := o.sources[i]
		source.chunk.Parts[0].rows--
		if source != last { // one dead letter for a record, however many of its messages are refused
			source.reject("the broker refuses the message: %v", refused[i])
		}
		last = source
	}
	return true, err
}

// reset lets go of the chunks, and keeps the room.
func (o *topicOutput) reset() {
	clear(o.messages)
	clear(o.sources)
	o.messages = o.messages[:0]
	o.sources = o.sources[:0]
	o.ids = o.ids[:0]
}

func (o *topicOutput) addChunk(ctx context.Context, c *Chunk, mostBytes int) {
	data := c.Parts[0].Data
	for _, unit := range c.Parts[0].units {
		source := recordRef{chunk: c, record: unit.Record}
		first := len(o.messages)
		for range unit.Rows {
			m := produce.Message{Spread: c.input.Partition(int(unit.Record))}
			m.Key, data = cutField(data)
			m.Value, data = cutField(data)
			o.messages = append(o.messages, m)
			o.sources = append(o.sources, source)
		}
		if largest := o.identify(o.messages[first:], source); largest <= mostBytes {
			continue
		}
		if err := o.checkSizes(ctx, o.messages[first:], mostBytes); err != nil {
			o.messages = o.messages[:first]
			o.sources = o.sources[:first]
			c.Parts[0].rows -= int(unit.Rows)
			source.reject("%v", err)
		}
	}
}

// checkSizes returns why one of a record's messages is too large even when it is compressed, or nil.
func (o *topicOutput) checkSizes(ctx context.Context, messages []produce.Message, mostBytes int) error {
	for i := range messages {
		m := &messages[i]
		if len(m.Key)+len(m.Value)+len(m.ID) <= mostBytes {
			continue
		}
		if err := o.producer.CheckSize(ctx, m); err != nil {
			return err
		}
	}
	return nil
}

// identify gives the messages of one record their IDs, and returns the size of the largest message.
func (o *topicOutput) identify(messages []produce.Message, source recordRef) (largest int) {
	// Master rows come in no fixed order, and a repeat must give each message the same number.
	if len(messages) > 1 {
		slices.SortFunc(messages, func(a, b produce.Message) int {
			return cmp.Or(bytes.Compare(a.Value, b.Value), bytes.Compare(a.Key, b.Key))
		})
	}
	ids := o.ids
	for i := range messages {
		start := len(ids)
		ids = append(ids, o.pipeline...)
		ids = source.chunk.input.AppendName(ids, int(source.record))
		ids = strconv.AppendInt(append(ids, '/'), int64(i), 10)
		m := &messages[i]
		m.ID = ids[start:]
		largest = max(largest, len(m.Key)+len(m.Value)+len(m.ID))
	}
	o.ids = ids
	return largest
}

func (r recordRef) reject(format string, args ...any) {
	cause := deadletter.Because(deadletter.Rejected, format, args...)
	r.chunk.Dead = append(r.chunk.Dead, r.chunk.input.Letter(int(r.record), cause))
}

func (o *topicOutput) Commit(ctx context.Context, chunks []*Chunk) error {
	defer o.gate.Release(1)
	stored := make([]*store.Chunk, len(chunks))
	for i, c := range chunks {
		stored[i] = &c.Chunk
	}
	return o.store.Commit(ctx, stored, nil)
}
