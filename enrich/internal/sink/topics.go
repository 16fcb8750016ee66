package sink

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/kafka/produce"
)

// topics sends the messages of records to all topics of a plan. One goroutine at a time calls begin, add for each
// record, produce and reset.
//
// A message cannot be taken back. So add holds a record against all that is known of every topic before any of its
// messages leaves, and the topics are written one after another: what a broker refuses all the same reaches no
// later one.
type topics struct {
	pipeline string
	formats  []RowFormat // by the plan's outputs
	all      []*topic

	gate *semaphore.Weighted // messages that have left have 1 of it until they are committed, and Hold has all
	held atomic.Bool

	ids []byte // that the messages point to
}

// A topic has one producer for all of its outputs, so that their messages keep the order of the records.
type topic struct {
	name     string
	producer *produce.Producer
	outputs  []topicPart

	// As of begin:
	mostBytes int
	needsKeys bool

	messages []produce.Message
	sources  []messageSource // by message
	before   int             // the messages before the record that is being added
}

// A topicPart is one output to a topic.
type topicPart struct {
	part   int // of a chunk
	format *messageFormat
	blame  string
	idPart string // keeps its IDs apart from those of the topic's first output
}

// A recordRef is a record of a chunk that has rows.
type recordRef struct {
	chunk *Chunk
	unit  int
}

func (r recordRef) record() int32 { return r.chunk.Parts[0].units[r.unit].Record }

type messageSource struct {
	recordRef
	output *topicPart
}

// newTopics returns nil if the plan has none.
func newTopics(p *plan.Plan, sys plan.Systems) *topics {
	o := &topics{
		pipeline: p.Config.Name,
		formats:  make([]RowFormat, len(p.Outputs)),
		gate:     semaphore.NewWeighted(gateWidth),
	}
	for i, output := range p.Outputs {
		if output.Table != nil {
			continue
		}
		format := &messageFormat{json: newJSONRow(output), headers: output.Headers}
		o.formats[i] = format.appendRow
		part := topicPart{part: i, format: format, blame: output.Blame}
		name := output.File.Topic.Value
		if shared := slices.IndexFunc(o.all, func(t *topic) bool { return t.name == name }); shared >= 0 {
			part.idPart = "/" + output.Output
			o.all[shared].outputs = append(o.all[shared].outputs, part)
			continue
		}
		producer := produce.New(sys.Kafka, name, output.File.Compression)
		o.all = append(o.all, &topic{name: name, producer: producer, outputs: []topicPart{part}})
	}
	if o.all == nil {
		return nil
	}
	return o
}

func (o *topics) Formats() []RowFormat { return o.formats }

func (o *topics) Obstacle() error {
	if o.held.Load() {
		return errHeld
	}
	for _, t := range o.all {
		if err := t.producer.Obstacle(); err != nil {
			return err
		}
	}
	return nil
}

func (o *topics) Close() {
	for _, t := range o.all {
		t.producer.Close()
	}
}

// begin learns what the topics refuse, which may take a request to Kafka.
func (o *topics) begin(ctx context.Context) {
	for _, t := range o.all {
		t.mostBytes = t.producer.MaxMessageBytes(ctx)
		t.needsKeys = t.producer.NeedsKeys()
	}
}

// reset lets go of the chunks, and keeps the room.
func (o *topics) reset() {
	for _, t := range o.all {
		t.truncate(0)
	}
	o.ids = o.ids[:0]
}

func (t *topic) truncate(messages int) {
	clear(t.messages[messages:])
	clear(t.sources[messages:])
	t.messages = t.messages[:messages]
	t.sources = t.sources[:messages]
}

// add adds all messages of a record, or adds none and returns why a topic would refuse one.
func (o *topics) add(ctx context.Context, r recordRef) *deadletter.Cause {
	for i, t := range o.all {
		t.before = len(t.messages)
		for j := range t.outputs {
			output := &t.outputs[j]
			messages := t.addRows(r, output)
			o.identify(messages, r, output)
			if err := t.check(ctx, messages); err != nil {
				for _, added := range o.all[:i+1] {
					added.truncate(added.before)
				}
				return deadletter.Because(deadletter.Rejected, "%s%v", output.blame, err)
			}
		}
	}
	return nil
}

// addRows adds and returns the messages of a record for one output.
func (t *topic) addRows(r recordRef, output *topicPart) []produce.Message {
	p := &r.chunk.Parts[output.part]
	data := p.Data
	if r.unit > 0 {
		data = data[p.units[r.unit-1].End:]
	}
	unit := p.units[r.unit]
	first := len(t.messages)
	for range unit.Rows {
		m := produce.Message{Spread: r.chunk.input.Partition(int(unit.Record))}
		data = output.format.cutRow(&m, data)
		t.messages = append(t.messages, m)
		t.sources = append(t.sources, messageSource{recordRef: r, output: output})
	}
	return t.messages[first:]
}

// identify gives the messages of one record for one output their IDs.
func (o *topics) identify(messages []produce.Message, r recordRef, output *topicPart) {
	// Master rows come in no fixed order, and a repeat must give each message the same number.
	if len(messages) > 1 {
		slices.SortFunc(messages, func(a, b produce.Message) int {
			return cmp.Or(bytes.Compare(a.Value, b.Value), bytes.Compare(a.Key, b.Key), bytes.Compare(a.Headers, b.Headers))
		})
	}
	ids := o.ids
	for i := range messages {
		start := len(ids)
		ids = append(ids, o.pipeline...)
		ids = r.chunk.input.AppendName(ids, int(r.record()))
		ids = append(ids, output.idPart...)
		ids = strconv.AppendInt(append(ids, '/'), int64(i), 10)
		messages[i].ID = ids[start:]
	}
	o.ids = ids
}

// check returns why the topic would refuse one of some messages, or nil.
func (t *topic) check(ctx context.Context, messages []produce.Message) error {
	for i := range messages {
		m := &messages[i]
		if t.needsKeys && m.Key == nil {
			return errors.New("topic " + strconv.Quote(t.name) +
				" refuses the message: it has no key, which a compacted topic demands")
		}
		if m.Size() <= t.mostBytes {
			continue
		}
		if err := t.producer.CheckSize(ctx, m); err != nil { // it may fit once it is compressed
			return err
		}
	}
	return nil
}

// produce returns when all messages are acknowledged or refused. It calls reject once for each record of which a
// broker refuses any.
func (o *topics) produce(ctx context.Context, reject func(recordRef, *deadletter.Cause)) error {
	rejected := map[recordRef]bool{}
	for _, t := range o.all {
		if len(rejected) > 0 {
			t.drop(rejected)
		}
		refused, err := t.producer.Produce(ctx, t.messages)
		if err != nil {
			return err
		}
		for _, i := range slices.Sorted(maps.Keys(refused)) {
			source := t.sources[i]
			if rejected[source.recordRef] {
				continue
			}
			rejected[source.recordRef] = true
			reject(source.recordRef, deadletter.Because(deadletter.Rejected,
				"%sthe broker refuses the message: %v", source.output.blame, refused[i]))
		}
	}
	return nil
}

// drop removes the messages of some records.
func (t *topic) drop(records map[recordRef]bool) {
	kept := 0
	for i, source := range t.sources {
		if !records[source.recordRef] {
			t.messages[kept] = t.messages[i]
			t.sources[kept] = source
			kept++
		}
	}
	t.truncate(kept)
}
