package record

import (
	"errors"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/pick"
)

// A packer makes a tuple of each element that a reader has gone through.
type packer struct {
	*pick.Elements
	fields []field // each has the slot of its own index

	indexes  []int            // the fields that are _index
	embedded []int            // those of AddEmbedded
	arrays   []*pick.Elements // of the fields that hold elements in turn
	absences []absenceField
	timed    []timedField
}

// newElements returns what takes the elements of an array, for a layout of them that is complete.
func newElements(layout *Layout) *pick.Elements {
	p := &packer{Elements: pick.NewElements(), fields: layout.fields}
	p.Pack = p.pack
	p.Values = make([]value.Value, layout.Len())
	p.Reserve(&p.Root.Held)
	p.Reserve(&p.Root.Mark) // so that no reader writes out a record of which nothing is wanted
	for i, f := range layout.fields {
		switch {
		case f.role == embedded:
			p.embedded = append(p.embedded, i)
		case f.isIndex() && f.role == content:
			p.indexes = append(p.indexes, i)
		case f.isIndex(): // it is never absent
		case f.role == absence:
			nodes := append([]*pick.Node{p.Root}, watchPath(&p.Tuple, p.Root, f.path)...)
			p.absences = append(p.absences, absenceField{i, nodes})
		case f.elements != nil:
			n := p.Root.Add(f.path...)
			*f.slotAt(n) = i
			p.arrays = append(p.arrays, n.Each)
		case f.role == content:
			p.Root.Add(f.path...).Slot = i
			if format := layout.memberFormat(f.path); format != nil {
				p.timed = append(p.timed, timedField{i, format})
			}
		}
	}
	return p.Elements
}

func (f field) isIndex() bool { return len(f.path) == 1 && f.path[0] == "_index" }

// slotAt returns where the node at a field's path keeps the field's slot.
func (f field) slotAt(n *pick.Node) *int {
	if f.elements == nil {
		return &n.Slot
	}
	if n.Each == nil {
		n.Each = newElements(f.elements)
	}
	return &n.Each.Slot
}

func (p *packer) pack(dst []byte, index int) ([]byte, error) {
	if len(p.Errors) > 0 {
		return dst, p.badMember(p.Errors[0].Slot, p.Errors[0].Err)
	}
	values := p.Values[:len(p.fields)]
	for _, i := range p.indexes {
		values[i] = value.OfInt(int64(index))
	}
	for _, i := range p.embedded {
		values[i] = value.OfBool(p.Embedded)
	}
	for _, inner := range p.arrays {
		p.Charge(inner)
		if v := values[inner.Slot]; v.Kind() == value.String { // an error, which waits for the unnest of that array
			values[inner.Slot] = value.OfString(fmt.Sprintf("in element %d: %s", index, v.Str()))
		}
	}
	for i := range p.absences {
		if a := &p.absences[i]; a.isAbsent(p.Values) {
			values[a.index] = value.OfBool(true)
		}
	}
	for _, t := range p.timed {
		var err error
		values[t.index], err = t.format.Read(values[t.index])
		if err != nil {
			return dst, p.badMember(t.index, err)
		}
	}
	for i, v := range values {
		if len(v.Str()) >= shortestPlaceholder {
			if name, found := findPlaceholder(v, ""); found {
				return dst, p.leftOut(i, name)
			}
		}
		dst = value.Pack(dst, v)
	}
	return dst, nil
}

func (p *packer) badMember(field int, err error) error {
	if f := p.fields[field]; len(f.path) > 0 {
		return fmt.Errorf("%s: %w", f.label(), err)
	}
	return err
}

// leftOut is the error for a placeholder in a field, or in a member of it that has a name.
func (p *packer) leftOut(field int, name string) error {
	if name != "" {
		return p.badMember(field, errors.New(unavailable(name).Detail))
	}
	return p.badMember(field, errors.New("the change event leaves out this large value, which did not change; "+
		setReplicaIdentity))
}

// An ElementReader turns arrays into the tuples of their elements. One goroutine uses it.
type ElementReader struct {
	// These split the arrays that an expression gives. Those of AddElements come packed, and then root is nil.
	root  *pick.Node
	tuple pick.Tuple
}

// NewElementReader returns a reader for a layout of elements that is complete.
func NewElementReader(elements *Layout) *ElementReader {
	r := new(ElementReader)
	if elements.parent == nil {
		r.root = pick.NewRoot()
		r.root.Each = newElements(elements)
		r.tuple.Reserve(&r.root.Each.Slot)
	}
	return r
}

// Append appends a tuple for each element of an array, but stops when dst has more than a limit. Null has no elements.
// A tuple points into the array, or into a copy that keep has made.
func (r *ElementReader) Append(
	dst []value.Tuple,
	array value.Value,
	limit int,
	keep func([]byte) string,
) ([]value.Tuple, error) {
	if r.root != nil {
		r.tuple.Set(r.root, array)
		array = r.root.Each.Keep(r.tuple.Values[r.root.Each.Slot], keep)
	}
	return pick.Unpack(dst, array, limit)
}

// Unseen returns a warning for each member in use that no element of a computed array has held, given the name of
// those elements. For an array that is a field, the decoder warns.
func (r *ElementReader) Unseen(name string) []string {
	if r.root == nil {
		return nil
	}
	return r.root.Unseen(name, r.root)
}

// IsTooLarge reports whether an error of Append is that the array is over a limit. Any other is that of a bad value.
func IsTooLarge(err error) bool {
	return slices.Contains([]error{pick.ErrTooMany, pick.ErrTooLong}, err)
}
