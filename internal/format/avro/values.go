package avro

import (
	"math"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/logical"
	"github.com/enrichd/enrichd/internal/format/pick"
)

// skip validates a value that is not wanted.
func (c *cursor) skip(t *typ, depth int) {
	switch t.kind {
	case boolean:
		c.bool()
	case int32Kind:
		c.int()
	case int64Kind:
		c.long()
	case float32Kind:
		c.take(4)
	case float64Kind:
		c.take(8)
	case text, blob:
		c.take(c.long())
	case fixed:
		c.take(int64(t.size))
	case enum:
		c.index(len(t.symbols), "enum has no symbol")
	case union:
		if i := c.index(len(t.branches), "union has no branch"); i >= 0 {
			c.skip(t.branches[i], depth)
		}
	case record, variableDecimal:
		if c.descend(depth, len(t.fields)) {
			for i := range t.fields {
				c.skip(t.fields[i].typ, depth+1)
			}
		}
	case array, mapKind:
		c.elements(depth, func() {
			if t.kind == mapKind {
				c.take(c.long())
			}
			c.skip(t.element, depth+1)
		})
	}
}

// value reads any value. A record, array or map becomes JSON.
func (c *cursor) value(t *typ, depth int) (v value.Value) {
	switch t.kind {
	case null:
	case boolean:
		v = value.OfBool(c.bool())
	case int32Kind:
		v = value.OfInt(c.int())
	case int64Kind:
		v = value.OfInt(c.long())
	case float32Kind:
		v = logical.Float(float64(math.Float32frombits(uint32(c.littleEndian(4)))), 32, &c.out.Text)
	case float64Kind:
		v = logical.Float(math.Float64frombits(c.littleEndian(8)), 64, &c.out.Text)
	case text:
		v = value.OfString(c.take(c.long()))
	case blob:
		v = value.OfBytes(c.take(c.long()))
	case fixed:
		v = value.OfBytes(c.take(int64(t.size)))
	case enum:
		if i := c.index(len(t.symbols), "enum has no symbol"); i >= 0 {
			v = value.OfString(t.symbols[i])
		}
	case variableDecimal:
		scale := c.int()
		return c.checked(logical.Decimal(c.take(c.long()), scale))
	default:
		start := len(c.out.JSON)
		c.write(t, depth)
		if c.cause == nil {
			v = value.OfJSON(value.Borrow(c.out.JSON[start:]))
		}
	}
	if t.logical.IsPlain() {
		return v
	}
	return c.checked(t.logical.Convert(v, &c.out.Text))
}

// checked returns v, and keeps err if it is the first within the present value.
func (c *cursor) checked(v value.Value, err error) value.Value {
	if c.valueErr == nil {
		c.valueErr = err
	}
	return v
}

// write appends a value to the tuple's JSON. A union is written as the value that it holds.
func (c *cursor) write(t *typ, depth int) {
	switch t.kind {
	case union:
		if i := c.index(len(t.branches), "union has no branch"); i >= 0 {
			c.write(t.branches[i], depth)
		}
	case record:
		c.put('{')
		for i := 0; i < len(t.fields) && c.descend(depth, 1); i++ {
			c.member(t.fields[i].name, t.fields[i].typ, depth)
		}
		c.close('}')
	case mapKind:
		c.put('{')
		c.elements(depth, func() { c.member(c.take(c.long()), t.element, depth) })
		c.close('}')
	case array:
		c.put('[')
		c.elements(depth, func() {
			c.write(t.element, depth+1)
			c.put(',')
		})
		c.close(']')
	default:
		c.out.JSON = logical.AppendPart(c.out.JSON, c.value(t, depth))
	}
	if len(c.out.JSON) > pick.MostJSON && c.cause == nil {
		c.fail(pick.TooLong())
	}
}

func (c *cursor) member(name string, t *typ, depth int) {
	c.out.JSON = append(jsonscan.AppendQuoted(c.out.JSON, name), ':')
	c.write(t, depth+1)
	c.put(',')
}

func (c *cursor) put(b byte)        { c.out.JSON = append(c.out.JSON, b) }
func (c *cursor) close(closer byte) { c.out.JSON = pick.Close(c.out.JSON, closer) }
