package record

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/pick"
	"github.com/enrichd/enrichd/internal/kafka"
)

// derived are the values of a tuple that describe a field or the message, and are not read from it.
type derived struct {
	absences    []absenceField
	previous    []int
	schemaless  []int
	bareUpdate  []int
	doubtfulKey []int
}

// An absenceField has the nodes that lead to a field, from the row's first name to the field itself.
type absenceField struct {
	index int
	nodes []*pick.Node
}

// newDerived returns nil if the layout has none. row is the node that the fields lie below.
func (d *Decoder) newDerived(row *pick.Node) *derived {
	if !slices.ContainsFunc(d.fields, func(f field) bool { return f.role != content }) {
		return nil
	}
	x := new(derived)
	for i, f := range d.fields {
		switch {
		case f.role == absence && d.isInRow(f):
			x.absences = append(x.absences, absenceField{i, watchPath(&d.body.Tuple, row, f.path)})
		case f.role == previous:
			x.previous = append(x.previous, i)
		case f.role == schemaless && d.options.Debezium:
			x.schemaless = append(x.schemaless, i)
		case f.role == bareUpdate && d.options.Debezium && !d.options.Flat:
			x.bareUpdate = append(x.bareUpdate, i)
		case f.role == doubtfulKey && d.options.Debezium:
			x.doubtfulKey = append(x.doubtfulKey, i)
		}
	}
	return x
}

// watchPath has the readers note which names of a path a message has, and which of them are objects.
func watchPath(t *pick.Tuple, n *pick.Node, path []string) (nodes []*pick.Node) {
	for depth, name := range path {
		n = n.Add(name)
		t.Reserve(&n.Held)
		if depth < len(path)-1 {
			t.Reserve(&n.Mark)
		}
		nodes = append(nodes, n)
	}
	return nodes
}

func (a *absenceField) isAbsent(read []value.Value) bool {
	for _, n := range a.nodes {
		if read[n.Held].IsNull() {
			return true
		}
		if n.Mark == pick.None || read[n.Mark].IsNull() { // a null, say, which also clears what is below it
			break
		}
	}
	return false
}

// derive sets the derived values. The fields must be set, and not yet converted by `times`.
func (d *Decoder) derive(ctx context.Context, r *kafka.Record, action Action) *deadletter.Cause {
	hasRow := action == Insert && d.op != "d" // a delete that is appended has only a before-image
	for i := range d.derived.absences {
		if a := &d.derived.absences[i]; hasRow && a.isAbsent(d.body.Values) {
			d.values[a.index] = value.OfBool(true)
		}
	}
	if !d.typed {
		d.setTrue(d.derived.schemaless)
	}
	if d.op == "u" && !d.has(d.event.before) {
		d.setTrue(d.derived.bareUpdate)
	}
	if action == Delete && d.old.doubtful {
		d.setTrue(d.derived.doubtfulKey)
	}
	for _, i := range d.derived.previous {
		var cause *deadletter.Cause
		d.values[i], cause = d.previousValue(ctx, r, d.fields[i].of)
		if cause != nil {
			return cause
		}
		if d.values[i] != d.values[d.fields[i].of] {
			d.observed.movedRow = true
		}
	}
	return nil
}

func (d *Decoder) setTrue(fields []int) {
	for _, i := range fields {
		d.values[i] = value.OfBool(true)
	}
}
