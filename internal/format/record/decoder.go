package record

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/pick"
	"github.com/enrichd/enrichd/internal/kafka"
)

// MaxMessage is the most bytes that a message's key and value may have together.
const MaxMessage = 16 << 20

// A Decoder decodes the messages of one stream. One goroutine uses it at a time.
type Decoder struct {
	options Options
	fields  []field
	values  []value.Value // the first slots of body, which are those of the fields
	body    *source
	plain   *image     // the row at the message's root; nil with Debezium
	event   *envelope  // nil without Debezium
	key     *keyReader // for _key and the paths into it; nil if none is in use
	keyRow  *keyReader // for the fields of a delete

	ofValue, ofEvent, metas, ops []int // the fields, by where they come from
	arraysInColumns              []int // those of ofValue for which isArrayInColumn holds
	timed                        []timedField
	derived                      *derived // nil if the layout has none
	old                          oldRow
	observed                     observed

	// These are of the present message.
	payload  string // its JSON, without any wrapper
	op       string // that of a change event
	typed    bool   // it has a schema with Debezium's names for types
	wholeRow bool   // see Decoded
	withheld []withheldField
}

type timedField struct {
	index  int
	format *value.TimeFormat
}

// NewDecoder returns a decoder for a layout that is complete.
func NewDecoder(layout *Layout, options Options) *Decoder {
	if options.PlainJSON || options.Format == "" {
		options.Format = "json"
	}
	options.origin = new(origin)
	d := &Decoder{options: options, fields: layout.fields, body: newSource(options), keyRow: newKeyReader(options)}
	d.body.Values = make([]value.Value, layout.Len())
	for i, f := range layout.fields {
		if f.role == content {
			d.addField(i, f)
		}
		hasValue := f.role == content && f.elements == nil || f.role == previous
		if format := d.timeFormat(layout, f); format != nil && hasValue {
			d.timed = append(d.timed, timedField{i, format})
		}
	}
	var row *pick.Node
	switch {
	case options.Flat:
		d.event = d.newFlatEnvelope()
		row = d.event.after.node
	case options.Debezium:
		d.event = d.newEnvelope()
		row = d.event.after.node
	default:
		row = d.body.root
		for _, i := range d.ofValue { // so the readers set the fields, and nothing is copied
			f := d.fields[i]
			*f.slotAt(row.Add(f.path...)) = i
		}
		d.plain = d.newImage(row)
	}
	d.derived = d.newDerived(row)
	if d.body.root.Descends() {
		d.body.root.Mark = d.body.slot()
	}
	d.values = d.body.Values[:layout.Len():layout.Len()]
	return d
}

func (d *Decoder) addField(i int, f field) {
	switch {
	case f.meta != nil:
		d.metas = append(d.metas, i)
	case f.isKey():
		if d.key == nil {
			d.key = newKeyReader(d.options)
		}
		d.key.add(i, f, f.path[1:])
	case d.options.Debezium && f.name() == "_op":
		d.ops = append(d.ops, i)
	case d.isEventPart(f):
		d.ofEvent = append(d.ofEvent, i)
	default:
		d.ofValue = append(d.ofValue, i)
		if d.isArrayInColumn(f) {
			d.arraysInColumns = append(d.arraysInColumns, i)
		}
		if len(f.path) > 0 && f.elements == nil {
			d.keyRow.add(i, f, f.path)
		}
	}
}

// isInRow reports whether a field is one of the message's value, or of the row that a change event carries.
func (d *Decoder) isInRow(f field) bool {
	isOp := d.options.Debezium && f.name() == "_op"
	isOfEvent := isOp || d.isEventPart(f)
	return metaOf(f.path) == nil && !f.isKey() && !isOfEvent
}

func (d *Decoder) isEventPart(f field) bool {
	enveloped := d.options.Debezium && !d.options.Flat
	return enveloped && (f.startsWith("_source") || f.startsWith("_before"))
}

// timeFormat returns a field's entry in `times`, or nil. A column's entry also holds for it in _before.
func (d *Decoder) timeFormat(layout *Layout, f field) *value.TimeFormat {
	format := layout.times[f.name()]
	if format == nil && d.isEventPart(f) && f.startsWith("_before") {
		return layout.times[field{path: f.path[1:]}.name()]
	}
	return format
}

// IsTombstone reports whether a record has no value.
func IsTombstone(r *kafka.Record) bool { return r.Value == nil && r.Omitted == 0 }

// Decode decodes a record or tombstone. It waits out an outage of the registry, so an error is that of ctx.
func (d *Decoder) Decode(ctx context.Context, p kafka.Partition, r *kafka.Record) (Decoded, error) {
	*d.options.origin = origin{p.Topic, r.Headers}
	out, cause := d.row(ctx, r)
	if cause == nil && out.Action == Insert && d.options.DeleteTombstones {
		d.observeKey(ctx, r.Key)
	}
	if cause == nil && out.Action != Skip {
		out.Values = d.values
		cause = d.complete(ctx, p, r, out.Action)
	}
	switch cause {
	case nil:
		if len(d.withheld) > 0 {
			d.setWithheld()
			out.Unchanged = true
		}
		return out, nil
	case interrupted:
		return Decoded{}, ctx.Err()
	}
	return Decoded{Cause: cause}, nil
}

// row sets the fields that come from the message's value, or for a delete from its key.
func (d *Decoder) row(ctx context.Context, r *kafka.Record) (Decoded, *deadletter.Cause) {
	if r.Omitted > 0 {
		return Decoded{}, tooLarge("the message has %d bytes, over the limit of 16 MiB; "+
			"it is too large to be copied here, and is still in the topic", r.Omitted)
	}
	if size := len(r.Key) + len(r.Value); size > MaxMessage {
		return Decoded{}, tooLarge("the message has %d bytes, over the limit of 16 MiB", size)
	}
	d.body.Reset()
	d.wholeRow = false
	d.withheld = d.withheld[:0]
	d.typed = d.options.Format == "avro"
	tombstone, cause := d.readValue(ctx, r.Value)
	switch {
	case cause != nil:
		return Decoded{}, cause
	case tombstone:
		return d.tombstone(ctx, r)
	case d.event != nil:
		return d.change(ctx, r)
	}
	d.body.Records++
	if !d.body.root.Descends() {
		d.observeWhole()
	}
	if len(d.body.Errors) > 0 || d.body.mayLeaveOut(d.plain) {
		return d.insert(d.plain, nil, d.options.Upsert)
	}
	return Decoded{}, nil
}

func (d *Decoder) readValue(ctx context.Context, data []byte) (tombstone bool, cause *deadletter.Cause) {
	switch {
	case data == nil:
		return true, nil
	case d.options.Format == "json":
		return d.readJSON(ctx, data)
	}
	if cause := d.body.readFramed(ctx, data, d.options.Format); cause != nil {
		return false, cause
	}
	if mark := d.body.root.Mark; mark != pick.None && d.body.Values[mark].IsNull() {
		return false, malformed("the message is a single value, not a record with fields")
	}
	return false, nil
}

func (d *Decoder) readJSON(ctx context.Context, data []byte) (tombstone bool, cause *deadletter.Cause) {
	text := value.Borrow(data)
	framed := isFramed(data) && !isUTF16(text)
	if cause := d.body.checkJSON(ctx, data, framed); cause != nil {
		return false, cause
	}
	if framed {
		text = text[frameSize:]
	}
	raw, wrapped, cause := d.body.readJSON(text)
	d.payload = raw
	d.typed = d.body.typed
	switch {
	case cause != nil && framed && cause.Reason == deadletter.Malformed:
		return false, malformed("after the Schema Registry framing is %s; "+
			"should the stream's format be avro or protobuf?", cause.Detail)
	case cause != nil:
		return false, cause
	case raw == "null" && (wrapped || d.event != nil): // how some converters write a tombstone
		return true, nil
	case raw[0] == '[' && d.body.root.Descends():
		return false, malformed("the message is %v, not a JSON object; "+
			"each record of an array must be a message or line of its own", value.OfJSON(raw))
	case raw[0] != '{' && d.body.root.Descends():
		return false, malformed("the message is %v, not a JSON object", value.OfJSON(raw))
	case !wrapped && d.foundNothing():
		if why := d.body.connect.WhyUnread(raw); why != "" {
			return false, malformed(`the message has "schema" and "payload" like a wrapper of Kafka Connect's, but %s; `+
				"to read it as it is, put payload. before the fields' names", why)
		}
	}
	return false, nil
}

// foundNothing reports whether the message that has been read has none of what was sought in it.
func (d *Decoder) foundNothing() bool {
	switch {
	case d.plain != nil:
		return d.isEmpty(d.plain)
	case d.options.Flat:
		return d.isEmpty(d.event.after)
	}
	return d.body.Values[d.event.op].IsNull()
}

// complete sets the fields from Kafka's metadata and the key, and converts those that `times` lists.
func (d *Decoder) complete(ctx context.Context, p kafka.Partition, r *kafka.Record, action Action) *deadletter.Cause {
	for _, i := range d.metas {
		d.values[i] = d.fields[i].meta(p, r)
	}
	if d.key != nil {
		if cause := d.setKeyFields(ctx, r.Key, action); cause != nil {
			return cause
		}
	}
	if d.derived != nil {
		if cause := d.derive(ctx, r, action); cause != nil {
			return cause
		}
	}
	for _, i := range d.arraysInColumns {
		d.refuseTextColumn(i)
	}
	for _, t := range d.timed {
		if d.values[t.index].Kind() == value.Unchanged {
			continue
		}
		var err error
		d.values[t.index], err = t.format.Read(d.values[t.index])
		if err == nil || !d.needs(t.index, action) {
			continue
		}
		if cause := d.withhold(t.index, d.badField(t.index, err)); cause != nil {
			return cause
		}
	}
	return nil
}

// needs reports whether an action cannot do without a field.
func (d *Decoder) needs(field int, action Action) bool {
	return action != Delete || d.wholeRow || slices.Contains(d.options.KeyFields, field)
}

func (d *Decoder) badField(field int, err error) *deadletter.Cause {
	return badValue("%s: %v", d.fields[field].label(), err)
}

// Records returns how many records have been decoded.
func (d *Decoder) Records() int64 { return d.body.Records }
