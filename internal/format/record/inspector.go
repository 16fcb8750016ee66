package record

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka"
)

// An Inspector reads a few fields, to tell what kind of message it has. It leaves the message's value unread if none of
// them is in it, and tells a field that a delete does not show from one that is null. One goroutine uses it.
type Inspector struct {
	decoder    *Decoder
	readsValue bool
	readsRow   bool // the value's own fields, or those of a change event's rows
}

// An Inspection is what a message shows of an Inspector's fields. Only one of its fields is set.
type Inspection struct {
	Values []value.Value // by the layout; valid until the next call
	Hidden bool          // the message is a delete that does not show them all
	Cause  *deadletter.Cause
}

// NewInspector returns an inspector for a layout that is complete.
func NewInspector(layout *Layout, options Options) *Inspector {
	options.Upsert = false
	options.AlsoAppends = false
	options.Withholds = false
	options.KeyFields = nil
	options.KeyUse = KeyUse{}
	d := NewDecoder(layout, options)
	readsBefore := slices.ContainsFunc(d.ofEvent, func(i int) bool { return d.fields[i].startsWith("_before") })
	in := &Inspector{
		decoder:    d,
		readsValue: len(d.ofValue)+len(d.ofEvent)+len(d.ops) > 0,
		readsRow:   len(d.ofValue) > 0 || readsBefore,
	}
	d.options.Upsert = !in.readsRow // so that a delete needs no before-image
	return in
}

// Inspect waits out an outage of the registry, so an error is that of ctx.
func (in *Inspector) Inspect(ctx context.Context, p kafka.Partition, r *kafka.Record) (Inspection, error) {
	d := in.decoder
	*d.options.origin = origin{p.Topic, r.Headers}
	d.op = ""
	var cause *deadletter.Cause
	if in.readsValue {
		_, cause = d.row(ctx, r)
	}
	if cause == nil {
		cause = d.complete(ctx, p, r, Insert)
	}
	hidden := false
	switch {
	case cause == interrupted:
	case cause != nil:
		hidden = d.op == "d"
	case IsTombstone(r), d.op == "d" && d.payload == "null":
		hidden = in.lacksField()
	case d.op == "d" && in.readsRow && in.lacksField():
		cause = d.inspectOldRow(ctx, r)
		hidden = !d.old.full
	}
	switch {
	case cause == interrupted:
		return Inspection{}, ctx.Err()
	case hidden:
		return Inspection{Hidden: true}, nil
	case cause != nil:
		return Inspection{Cause: cause}, nil
	}
	return Inspection{Values: d.values}, nil
}

// IsDeleteEvent is that of a Decoder, for the message that has just been inspected.
func (in *Inspector) IsDeleteEvent() bool { return in.decoder.IsDeleteEvent() }

func (in *Inspector) lacksField() bool {
	return slices.ContainsFunc(in.decoder.values, value.Value.IsNull)
}

// IsDeleteEvent reports whether the message that has just been decoded is Debezium's delete, which is a row like any
// other for an output that appends.
func (d *Decoder) IsDeleteEvent() bool { return d.options.Debezium && d.op == "d" }

// Empty returns a layout without fields that reads times as this one does.
func (l *Layout) Empty() *Layout { return NewLayout(l.times) }

// ReadsRow reports whether any field is of the row that a message carries, and not of its key, of its envelope's
// account of it, or of Kafka's.
func (l *Layout) ReadsRow() bool {
	return slices.ContainsFunc(l.fields, func(f field) bool {
		ofEnvelope := f.startsWith("_op") || f.startsWith("_source")
		return f.meta == nil && !f.isKey() && !ofEnvelope
	})
}
