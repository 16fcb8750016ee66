package record

import (
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/kafka"
)

// What Debezium's ExtractNewRecordState adds to a row: the first if it rewrites deletes, and the second, as a field or
// a header, if it is asked to.
const (
	deletedField = "__deleted"
	opField      = "__op"
)

// opInHeader reads the header as plain text, or as Connect's JSON converter writes it.
func opInHeader(r *kafka.Record) value.Value {
	op := lastHeader(r, opField)
	if len(op.Str()) <= 1 {
		return op
	}
	if raw, err := jsonscan.Validate(op.Str()); err == nil {
		op = value.OfJSON(raw)
	}
	if op.IsObject() {
		return op.Member("payload")
	}
	return op
}

// newFlatEnvelope is for events that are just the row: after the change, or before it for a delete.
func (d *Decoder) newFlatEnvelope() *envelope {
	row := d.newImage(d.body.root)
	wantOptional := func(name string) int {
		inUse := row.node.Child(name) != nil
		n := row.node.Add(name)
		n.Optional = !inUse
		return d.body.want(n)
	}
	return &envelope{before: row, after: row, op: wantOptional(opField), deleted: wantOptional(deletedField)}
}

// flatOp returns the op of a flattened event. It is null for a row that does not say whether it is new.
func (d *Decoder) flatOp(r *kafka.Record) (value.Value, *deadletter.Cause) {
	read := d.body.Values
	deleted, err := read[d.event.deleted].AsBool()
	if err != nil {
		return value.Value{}, badValue("field %s: %v", deletedField, err)
	}
	if deleted.IsTrue() {
		return value.OfString("d"), nil
	}
	op := read[d.event.op]
	if op.IsNull() || op == value.OfString("") { // Protobuf has "" for null
		op = opInHeader(r)
	}
	hasNoRow := op.IsNull() && deleted.IsNull() && d.isEmpty(d.event.after)
	if hasNoRow && d.holdsEnvelopes() && d.isEnvelope() {
		return op, malformed(`the message is a whole change event, not a flattened one; set "envelope: debezium"`)
	}
	return op, nil
}

// isEnvelope reports whether the present message is a whole change event, given that some in the stream are.
func (d *Decoder) isEnvelope() bool {
	if d.options.Format != "json" {
		return true
	}
	message := value.OfJSON(d.payload)
	return message.Member("after").IsObject() || message.Member("before").IsObject()
}
