package record

import (
	"context"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/pick"
	"github.com/enrichd/enrichd/internal/kafka"
)

const setReplicaIdentity = "set REPLICA IDENTITY FULL on the source table"

// An envelope knows the slots that the parts of a Debezium change event are read into.
type envelope struct {
	op            int
	before, after image
}

// An image is the row before or after a change.
type image struct {
	node    *pick.Node
	slots   []int // by field
	columns []int // by field: the slot of the column that it is, or lies in
}

func newEnvelope(body *source, fields []field, ofValue []int) *envelope {
	newImage := func(name string) image {
		m := image{node: body.root.Add(name), slots: make([]int, len(fields)), columns: make([]int, len(fields))}
		m.node.Mark = body.slot()
		for _, i := range ofValue {
			path := fields[i].path
			column := path[:min(1, len(path))]
			m.slots[i] = body.want(m.node.Add(path...))
			m.columns[i] = body.want(m.node.Add(column...))
		}
		return m
	}
	return &envelope{before: newImage("before"), after: newImage("after"), op: body.want(body.root.Add("op"))}
}

func (d *Decoder) setOp(op value.Value) {
	for _, i := range d.ops {
		d.values[i] = op
	}
}

func (d *Decoder) has(m *image) bool { return d.body.Values[m.node.Mark].IsTrue() }

// change makes a row of the event that has been read.
func (d *Decoder) change(ctx context.Context, r *kafka.Record) (Decoded, *deadletter.Cause) {
	e := d.event
	op := d.body.Values[e.op]
	d.setOp(op)
	switch op.Str() {
	case "c", "r", "u":
		if !d.has(&e.after) {
			return Decoded{}, malformed(`the change event has the op %v, but no row in "after"`, op)
		}
		// Only an update can keep a stored value. A create has a placeholder if it is the second half of a
		// change of the key, and by then the first half has deleted the stored row.
		stored := d.options.Upsert && op.Str() == "u"
		return d.insert(&e.after, stored)
	case "d":
		if d.options.Upsert {
			return Decoded{Action: Delete}, d.delete(ctx, r)
		}
		if !d.has(&e.before) {
			return Decoded{}, badValue(`the delete has no row in "before"; ` + setReplicaIdentity)
		}
		return d.insert(&e.before, false)
	case "m":
		return Decoded{Action: Skip}, nil
	case "t":
		return Decoded{}, badValue("the source table was truncated; a truncate event is not applied to the output")
	}
	if op.IsNull() {
		return Decoded{}, malformed(`the message has no "op", so it is not a Debezium change event; ` +
			`if events are flattened, leave out "envelope"`)
	}
	return Decoded{}, malformed("the change event has the unknown op %v", op)
}

// insert sets the fields from an image. With stored, the output has the values that the event leaves out.
func (d *Decoder) insert(m *image, stored bool) (out Decoded, _ *deadletter.Cause) {
	d.body.Records++
	read := d.body.Values
	before := &d.event.before
	for _, i := range d.ofValue {
		slot := m.slots[i]
		if isPlaceholder(read[m.columns[i]]) {
			slot = before.slots[i]
			switch {
			case canRestore(read[before.columns[i]]): // the before-image has the value
			case stored:
				d.values[i] = value.OfUnchanged()
				out.Unchanged = true
				continue
			default:
				return out, unavailable(d.fields[i].path[0])
			}
		}
		if err := d.body.slotError(slot); err != nil {
			return out, d.badField(i, err)
		}
		d.values[i] = read[slot]
		if len(d.fields[i].path) == 0 {
			var cause *deadletter.Cause
			d.values[i], cause = restoreRow(read[slot], read[before.slots[i]])
			if cause != nil {
				return out, cause
			}
		}
	}
	return out, nil
}

// delete sets the fields from the before-image, and from the message's key if that is not enough.
func (d *Decoder) delete(ctx context.Context, r *kafka.Record) *deadletter.Cause {
	read := d.body.Values
	before := &d.event.before
	for _, i := range d.ofValue {
		if err := d.body.slotError(before.slots[i]); err != nil && d.needs(i, Delete) {
			return d.badField(i, err)
		}
		d.values[i] = read[before.slots[i]]
		if isPlaceholder(d.values[i]) {
			d.values[i] = value.Value{}
		}
	}
	if d.missingKeyField() < 0 {
		return nil
	}
	cause := d.fillFromKey(ctx, r.Key)
	if missing := d.missingKeyField(); cause == nil && missing >= 0 {
		cause = badValue(`the delete has %s, which upsert_key needs, neither in "before" nor in the message's key; `+
			setReplicaIdentity, d.fields[missing].label())
	}
	return cause
}
