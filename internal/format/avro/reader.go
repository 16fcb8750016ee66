package avro

import (
	"encoding/binary"
	"slices"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/format/pick"
	"github.com/enrichd/enrichd/internal/format/registry"
)

// A Reader reads the messages of one schema.
type Reader struct {
	root     *step
	declared []pick.Declared
}

// A step reads one value.
type step struct {
	*typ
	node  *pick.Node // nil to skip the value
	inner []*step    // for a union's branches, the fields of a record that is entered, or an array's element
	again bool       // it reads the same field as the step before it, under an alias
}

// Compile returns a reader for the fields below root.
func Compile(schema *registry.Schema, root *pick.Node) (*Reader, error) {
	t, err := parse(schema)
	if err != nil {
		return nil, err
	}
	c := &compiler{inner: map[place][]*step{}}
	first := c.step(t, root)
	return &Reader{first, c.declared}, nil
}

// Declared returns the fields of the records from which the reader picks some.
func (r *Reader) Declared() []pick.Declared { return r.declared }

type compiler struct {
	inner    map[place][]*step // the steps inside a type, to which many unions may lead
	declared []pick.Declared
}

type place struct {
	*typ
	*pick.Node
}

func (c *compiler) step(t *typ, n *pick.Node) *step {
	inner, done := c.inner[place{t, n}]
	switch {
	case done || n == nil:
	case t.kind == union:
		for _, branch := range t.branches {
			inner = append(inner, c.step(branch, n))
		}
	case t.kind == array && n.Each != nil:
		inner = []*step{c.step(t.element, n.Each.Root)}
	case t.kind == record && n.Descends():
		for _, f := range t.fields {
			inner = append(inner, c.field(t, f, n)...)
		}
	}
	c.inner[place{t, n}] = inner
	return &step{typ: t, node: n, inner: inner}
}

// field returns a step for a field's name, and one for each wanted alias that is not the name of another field.
func (c *compiler) field(parent *typ, f field, n *pick.Node) []*step {
	steps := []*step{c.step(f.typ, n.Offer(f.name))}
	names := []string{f.name}
	for _, alias := range f.aliases {
		if slices.ContainsFunc(parent.fields, func(other field) bool { return other.name == alias }) {
			continue
		}
		names = append(names, alias)
		if child := n.Offer(alias); child != nil {
			s := c.step(f.typ, child)
			s.again = true
			steps = append(steps, s)
		}
	}
	c.declared = append(c.declared, pick.Declared{Parent: n, Names: names})
	return steps
}

// Read validates a message's body, which follows the schema's id, and puts the wanted fields in out.
func (r *Reader) Read(body string, out *pick.Tuple) *deadletter.Cause {
	if r.root.kind == blob { // Confluent's serializers write bytes that stand alone without their length
		body = string(binary.AppendVarint(nil, int64(len(body)))) + body
	}
	c := cursor{s: body, out: out, work: baseWork + workPerByte*len(body)}
	c.run(r.root, 0)
	if c.i < len(body) {
		c.malformed("more bytes follow the value")
	}
	return c.cause
}

func (c *cursor) run(s *step, depth int) {
	switch {
	case s.node == nil:
		c.skip(s.typ, depth)
	case s.kind == union:
		if i := c.index(len(s.inner), "union has no branch"); i >= 0 {
			c.run(s.inner[i], depth)
		}
	case s.kind == record && s.node.Descends():
		c.enter(s, depth)
	case s.kind == array && s.node.Each != nil:
		c.split(s, depth)
	default:
		v := c.value(s.typ, depth)
		if c.valueErr == nil {
			c.out.Set(s.node, v)
		} else {
			c.out.Fail(s.node, c.valueErr)
			c.valueErr = nil
		}
	}
}

// split reads the elements of an array. An array that is also wanted whole is read twice.
func (c *cursor) split(s *step, depth int) {
	start := c.i
	outer := c.out
	each := outer.Split(s.node)
	c.out = &each.Tuple
	c.elements(depth, func() {
		if each.Next() {
			c.run(s.inner[0], depth+1)
			each.Add()
		} else {
			c.skip(s.element, depth+1)
		}
	})
	c.out = outer
	each.End(outer)
	if c.cause == nil && s.node.NeedsWhole() {
		c.i = start
		whole := c.value(s.typ, depth)
		outer.SetWhole(s.node, whole, c.valueErr)
		c.valueErr = nil
	}
}

// enter reads the fields of a record. A record that is also wanted whole is read twice.
func (c *cursor) enter(s *step, depth int) {
	start := c.i
	if s.node.Slot != pick.None {
		c.out.Values[s.node.Slot] = c.value(s.typ, depth)
		if c.valueErr != nil {
			c.out.Errors = append(c.out.Errors, pick.SlotError{Slot: s.node.Slot, Err: c.valueErr})
		}
		c.i = start
		c.valueErr = nil
	}
	if !c.descend(depth, len(s.inner)) {
		return
	}
	c.out.Enter(s.node)
	for _, f := range s.inner {
		if f.again {
			c.i = start
		}
		start = c.i
		c.run(f, depth+1)
	}
}
