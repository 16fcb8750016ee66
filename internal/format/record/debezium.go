package record

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/pick"
	"github.com/enrichd/enrichd/internal/kafka"
)

const setReplicaIdentity = "set REPLICA IDENTITY FULL on the source table"

// An envelope knows the slots that the parts of a Debezium change event are read into.
type envelope struct {
	op            int
	deleted       int    // only in a flattened event
	before, after *image // the same in a flattened event
	source        *pick.Node
	parts         []eventPart
}

// An eventPart is a field that is, or lies in, _source or _before.
type eventPart struct {
	field, slot int
	inBefore    bool
	path        []*pick.Node // below before
}

func (d *Decoder) newEnvelope() *envelope {
	body := d.body
	e := &envelope{
		before: d.newBeforeImage(),
		after:  d.newImage(body.root.Add("after")),
		op:     body.want(body.root.Add("op")),
	}
	e.before.node.Mark = body.slot()
	e.after.node.Mark = body.slot()
	for _, i := range d.ofEvent {
		path := d.fields[i].path[1:]
		part := eventPart{field: i, inBefore: d.fields[i].startsWith("_before")}
		if part.inBefore {
			part.slot = body.wantField(e.before.node.Add(path...), d.fields[i])
			part.path = body.watch(e.before.node, path)
		} else {
			e.source = body.root.Add("source")
			part.slot = body.wantField(e.source.Add(path...), d.fields[i])
		}
		e.parts = append(e.parts, part)
	}
	return e
}

// newBeforeImage wants whole columns, since one that restores a placeholder is too long to be peeked at. It also
// wants the paths of _before, since a node that has a slot is no longer peeked at.
func (d *Decoder) newBeforeImage() *image {
	node := d.body.root.Add("before")
	var whole []int
	for _, i := range slices.Concat(d.ofValue, d.ofEvent) {
		path := d.fields[i].path
		switch {
		case d.fields[i].startsWith("_before"):
			whole = append(whole, d.body.want(node.Add(path[1:]...)))
		case d.isInRow(d.fields[i]):
			whole = append(whole, d.body.want(node.Add(path[:min(1, len(path))]...)))
		}
	}
	m := d.newImage(node)
	m.peeks = append(m.peeks, whole...)
	return m
}

func (d *Decoder) setOp(op value.Value) {
	d.op = op.Str()
	for _, i := range d.ops {
		d.values[i] = op
	}
}

func (d *Decoder) has(m *image) bool { return d.body.Values[m.node.Mark].IsTrue() }

// change makes a row of the event that has been read.
func (d *Decoder) change(ctx context.Context, r *kafka.Record) (out Decoded, cause *deadletter.Cause) {
	d.old.inspected = false
	d.old.doubtful = false
	op := d.body.Values[d.event.op]
	if d.options.Flat {
		op, cause = d.flatOp(r)
		if cause != nil {
			return out, cause
		}
	}
	d.setOp(op)
	hasNewRow := d.op == "c" || d.op == "r" || d.op == "u"
	switch {
	case hasNewRow, d.options.Flat && op.IsNull():
		out, cause = d.write(ctx, r)
	case d.op == "d" && d.options.Upsert && d.options.AlsoAppends:
		d.observed.deleteEvent = true
		out = Decoded{Action: Delete, WholeRow: true}
		cause = d.deleteAndAppend(ctx, r)
	case d.op == "d" && d.options.Upsert:
		d.observed.deleteEvent = true
		out.Action = Delete
		cause = d.delete(ctx, r)
	case d.op == "d":
		d.observed.untypedDelete = !d.typed || d.options.Format != "json"
		cause = d.appendDelete(ctx, r)
	case d.op == "m":
		return Decoded{Action: Skip}, nil
	case d.op == "t":
		cause = badValue("the source table was truncated; a truncate event is not applied to the output")
	case op.IsNull():
		cause = malformed(`the message has no "op", so it is not a Debezium change event; ` +
			`if events are flattened, set "envelope: debezium-flat"`)
	default:
		cause = malformed("the change event has the unknown op %v", op)
	}
	if cause == nil && d.event.parts != nil {
		cause = d.setEventParts(ctx, r, out.Action)
	}
	return out, cause
}

// write sets the fields from the row after the change.
func (d *Decoder) write(ctx context.Context, r *kafka.Record) (Decoded, *deadletter.Cause) {
	e := d.event
	if !d.has(e.after) {
		return Decoded{}, malformed(`the change event has the op %q, but no row in "after"`, d.op)
	}
	d.body.Records++
	// Only an update can keep a stored value. A create has a placeholder if it is the second half of a
	// change of the key, and by then the first half has deleted the stored row.
	stored := d.options.Upsert && d.op != "c" && d.op != "r"
	if d.options.Flat {
		if d.options.Upsert { // flattening drops the before-image of every update
			d.observeBareUpdate(ctx, r)
		}
		return d.insert(e.after, nil, stored)
	}
	switch {
	case d.op != "u":
	case d.has(e.before):
		d.observed.fullUpdate = true
	default:
		d.observeBareUpdate(ctx, r)
	}
	return d.insert(e.after, e.before, stored)
}

// delete sets the fields from the before-image, and from the message's key if that is not enough.
func (d *Decoder) delete(ctx context.Context, r *kafka.Record) *deadletter.Cause {
	before := d.event.before
	for _, i := range d.ofValue {
		d.values[i] = d.body.Values[before.slots[i]]
		if d.body.leavesOut(before.paths[i]) {
			d.values[i] = value.Value{}
		}
		if !d.needs(i, Delete) {
			continue
		}
		if err := d.body.slotError(before.slots[i]); err != nil {
			return d.badField(i, err)
		}
		if cause := d.refuseFiller(ctx, r, i, d.fields[i].path); cause != nil {
			return cause
		}
		if d.old.inspected && isBlank(d.values[i]) && d.keyRow.hasOtherThanBlank(i) {
			d.values[i] = value.Value{} // the key knows better
		}
	}
	if d.missingKeyField() < 0 {
		return nil
	}
	if cause := d.inspectOldRow(ctx, r); cause != nil {
		return cause
	}
	var cause *deadletter.Cause
	if !d.old.keyColumn { // or the key is that of a column which the image has, and not of the missing one
		cause = d.fillFromKey(ctx, r.Key)
	}
	if missing := d.missingKeyField(); cause == nil && missing >= 0 {
		cause = badValue(`the delete has %s, which upsert_key needs, neither in "before" nor in the message's key; `+
			setReplicaIdentity, d.fields[missing].label())
	}
	return cause
}

// setEventParts sets _source, _before and the paths into them.
func (d *Decoder) setEventParts(ctx context.Context, r *kafka.Record, action Action) *deadletter.Cause {
	for _, part := range d.event.parts {
		i := part.field
		d.values[i] = d.body.Values[part.slot]
		if !d.needs(i, action) {
			continue
		}
		if cause := d.withhold(i, d.checkEventPart(ctx, r, part)); cause != nil {
			return cause
		}
	}
	return nil
}

// checkEventPart returns why the value that a part has been given cannot be used.
func (d *Decoder) checkEventPart(ctx context.Context, r *kafka.Record, part eventPart) (cause *deadletter.Cause) {
	if err := d.body.slotError(part.slot); err != nil {
		return d.badField(part.field, err)
	}
	if !part.inBefore {
		return nil
	}
	path := d.fields[part.field].path[1:]
	if d.body.leavesOut(part.path) {
		return unavailable(path[0])
	}
	if len(path) == 0 {
		_, cause = restoreRow(d.values[part.field], value.Value{})
	}
	if cause == nil && d.op == "d" { // an update that has only fillers to show has no before-image
		cause = d.checkOldValue(ctx, r, part.field, path)
	}
	return cause
}

// previousValue returns the value that a field had before an update, or its own if the event does not show that.
func (d *Decoder) previousValue(ctx context.Context, r *kafka.Record, field int) (value.Value, *deadletter.Cause) {
	own := d.values[field]
	if d.op != "u" || d.options.Flat || !slices.Contains(d.ofValue, field) {
		return own, nil
	}
	before := d.event.before
	if err := d.body.slotError(before.slots[field]); err != nil {
		return own, badValue(`%s in "before": %v`, d.fields[field].label(), err)
	}
	old := d.body.Values[before.slots[field]]
	if old.IsNull() || old == own || d.body.leavesOut(before.paths[field]) {
		return own, nil
	}
	isFiller, cause := d.isFiller(ctx, r, d.fields[field].path, old)
	if isFiller && !d.canMoveOnlyItself() {
		return own, nil
	}
	return old, cause
}

// canMoveOnlyItself reports whether the previous values include all of the source's key, and the event has all of the
// row. A value that may be a filler can then be believed: if it is one, the old key is that of no row.
func (d *Decoder) canMoveOnlyItself() bool {
	return d.coverSourceKey(d.derived.previous) && !slices.Contains(d.values, value.OfUnchanged())
}
