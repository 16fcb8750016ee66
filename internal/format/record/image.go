package record

import (
	"slices"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/pick"
)

// An image is where a message has a row: at its root, or before or after the change in an event.
type image struct {
	node  *pick.Node
	slots []int          // by field
	paths [][]*pick.Node // by field: the nodes from its column down to itself

	wanted []int // the slots of the fields in the row
	peeks  []int // those of the other nodes on the paths
}

// newImage wants the fields of the message's value below a node.
func (d *Decoder) newImage(node *pick.Node) *image {
	m := &image{node: node, slots: make([]int, len(d.fields)), paths: make([][]*pick.Node, len(d.fields))}
	for _, i := range d.ofValue {
		m.slots[i] = d.body.wantField(node.Add(d.fields[i].path...), d.fields[i])
		m.wanted = append(m.wanted, m.slots[i])
	}
	for _, i := range d.arraysInColumns {
		if d.options.Format == "json" { // whose peeks leave out a long string
			m.peeks = append(m.peeks, d.body.want(node.Add(d.fields[i].path[0])))
		}
	}
	for _, i := range d.ofValue {
		m.paths[i] = d.body.watch(node, d.fields[i].path)
		for _, n := range m.paths[i] {
			if n.Slot == pick.None && !slices.Contains(m.peeks, n.Peek) {
				m.peeks = append(m.peeks, n.Peek)
			}
		}
	}
	return m
}

// watch returns the nodes of a path below n. It has the readers peek at those that only lead to a field, since a
// placeholder there would make the field pass for null.
func (s *source) watch(n *pick.Node, path []string) (nodes []*pick.Node) {
	for _, name := range path {
		n = n.Add(name)
		if n.Slot == pick.None && n.Peek == pick.None {
			n.Peek = s.slot()
		}
		nodes = append(nodes, n)
	}
	return nodes
}

// at returns the value at a node that is wanted or watched.
func (s *source) at(n *pick.Node) *value.Value {
	if n.Slot != pick.None {
		return &s.Values[n.Slot]
	}
	return &s.Values[n.Peek]
}

// leavesOut reports whether there is a placeholder anywhere on a path.
func (s *source) leavesOut(path []*pick.Node) bool {
	for _, n := range path {
		// A message without an envelope is read into the fields' own slots, so an earlier field may have replaced it.
		if v := s.at(n); v.Kind() == value.Unchanged || isPlaceholder(*v) {
			return true
		}
	}
	return false
}

// mayLeaveOut is a quick test that spares most rows from being searched for placeholders field by field.
func (s *source) mayLeaveOut(m *image) bool {
	read := s.Values
	for _, slot := range m.wanted {
		if v := &read[slot]; len(v.Str()) >= shortestPlaceholder && mayBeOrHoldPlaceholder(*v) {
			return true
		}
	}
	for _, slot := range m.peeks {
		if isPlaceholder(read[slot]) {
			return true
		}
	}
	return false
}

func mayBeOrHoldPlaceholder(v value.Value) bool {
	return isPlaceholder(v) || v.Kind() == value.JSON && mayHoldPlaceholder(v.Str())
}

// isEmpty reports whether an image has fields in use, and all of them are null.
func (d *Decoder) isEmpty(m *image) bool {
	for _, slot := range m.wanted {
		if !d.body.Values[slot].IsNull() {
			return false
		}
	}
	return len(m.wanted) > 0
}

// insert sets the fields from an image. The values that it leaves out come from before, which may be nil, or else with
// stored from the output's row.
func (d *Decoder) insert(m, before *image, stored bool) (out Decoded, cause *deadletter.Cause) {
	read := d.body.Values
	search := d.body.mayLeaveOut(m)
	for _, i := range d.ofValue {
		slot := m.slots[i]
		if search && d.body.leavesOut(m.paths[i]) {
			switch {
			case before != nil && canRestore(*d.body.at(before.paths[i][0])):
				slot = before.slots[i]
			case stored:
				d.values[i] = value.OfUnchanged()
				out.Unchanged = true
				d.observed.keptValue = true
				continue
			default:
				if cause := d.withhold(i, unavailable(d.fields[i].path[0])); cause != nil {
					return out, cause
				}
				continue
			}
		}
		if err := d.body.slotError(slot); err != nil {
			if cause := d.withhold(i, d.badField(i, err)); cause != nil {
				return out, cause
			}
			continue
		}
		d.values[i] = read[slot]
		if search {
			if cause := d.withhold(i, d.restoreWithin(i, before)); cause != nil {
				return out, cause
			}
		}
	}
	return out, nil
}

// restoreWithin deals with the placeholders inside a field's value.
func (d *Decoder) restoreWithin(field int, before *image) (cause *deadletter.Cause) {
	path := d.fields[field].path
	switch {
	case d.event == nil: // so any object may be a row, such as the `after` of a whole event
		if name, found := findPlaceholder(d.values[field], d.fields[field].name()); found {
			return unavailable(name)
		}
	case len(path) == 0:
		var old value.Value
		if before != nil {
			old = d.body.Values[before.slots[field]]
		}
		d.values[field], cause = restoreRow(d.values[field], old)
	}
	return cause
}
