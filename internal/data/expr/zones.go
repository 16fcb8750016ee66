package expr

import (
	"cmp"
	"time"

	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// A time without an offset is on the wall clock of the stream that it comes from. The compiler follows which stream
// that is for each node, so an expression within one zone does nothing about zones as it runs.
//
// Where a node's value may come from either of two zones, as that of `a.at ?? b.at` may, each operand is pinned to its
// own (value.Pin). JSON cannot hold a pin, so inside an array or an object a time gets its offset written out. That
// changes its text, and is done only where the array or object is looked into, or goes to a column of times.

// A zoning says in which zone the times of a node's value are read.
type zoning struct {
	zone  *time.Location // nil for a literal or a lookup's column, which take the zone of what they meet
	mixed bool           // the value may come from several zones, and is then pinned
}

// merge returns the zoning of a value that may come from either.
func (z zoning) merge(other zoning) zoning {
	differ := z.zone != nil && other.zone != nil && z.zone.String() != other.zone.String()
	return zoning{zone: cmp.Or(z.zone, other.zone), mixed: z.mixed || other.mixed || differ}
}

// An operand is a compiled node, with its zoning.
type operand struct {
	eval
	zoning
}

// operand compiles a node whose zoning does not become that of the node around it, unless it is adopted.
func (c *compiler) operand(node ast.Node) operand {
	return c.apart(func() eval { return c.compile(node) })
}

func (c *compiler) apart(compile func() eval) operand {
	outer := c.zoning
	defer func() { c.zoning = outer }()
	c.zoning = zoning{}
	e := compile()
	return operand{e, c.zoning}
}

// adopt gives the node being compiled a zoning, unless an earlier operand has given it one.
func (c *compiler) adopt(z zoning) {
	if c.zoning.zone == nil {
		c.zoning = z
	}
}

// opening says whether the arrays and objects of the nodes that are compiled next are looked into, until restore.
func (c *compiler) opening(opened bool) (restore func()) {
	outer := c.opened
	c.opened = opened
	return func() { c.opened = outer }
}

// openedOperand compiles an array or an object that is looked into.
func (c *compiler) openedOperand(node ast.Node) operand {
	defer c.opening(true)()
	return c.operand(node)
}

// zoneOf is for the time of evaluation, when the expression's own zone is known.
func (c *compiler) zoneOf(z zoning) *time.Location { return cmp.Or(z.zone, c.firstZone) }

// merged compiles the nodes that a value is chosen or put together from. If their zones differ, each is pinned to its
// own, and then passed through finish.
func (c *compiler) merged(nodes []ast.Node, finish func(eval) eval) ([]eval, zoning) {
	var all zoning
	operands := make([]operand, len(nodes))
	for i, node := range nodes {
		operands[i] = c.operand(node)
		all = all.merge(operands[i].zoning)
	}
	evals := make([]eval, len(nodes))
	for i, o := range operands {
		evals[i] = o.eval
		if all.mixed && o.zone != nil {
			evals[i] = finish(c.pinned(o))
		}
	}
	return evals, all
}

// choices compiles nodes of which one gives the value.
func (c *compiler) choices(nodes ...ast.Node) ([]eval, zoning) { return c.merged(nodes, asInstant) }

// contents compiles the elements of an array, or the values of an object.
func (c *compiler) contents(nodes []ast.Node) []eval {
	evals, all := c.merged(nodes, c.asContent)
	c.adopt(all)
	return evals
}

func (c *compiler) pinned(o operand) eval {
	opened := c.opened
	return func(row []val) (val, error) {
		v, err := o.eval(row)
		needsOffsets := opened || c.program.GivesTimes
		if err == nil && v.Kind() == value.JSON && needsOffsets {
			return value.OfRawJSON(value.Borrow(appendWithOffsets(nil, v.Str(), o.zone))), nil
		}
		return v.Pin(o.zone), err
	}
}

// asInstant makes a pinned time in ISO 8601 an instant, which is right as text too. Other text may be meant as text.
func asInstant(e eval) eval {
	return func(row []val) (val, error) {
		v, err := e(row)
		t, isISO := value.ParseTime(v.Str())
		spellsWallClock := isISO && t.Kind() == value.LocalTime
		if v.Kind() == value.LocalTime || spellsWallClock {
			v = v.WithoutPin()
		}
		return v, err
	}
}

// asContent prepares a value that may be pinned for an array or an object.
func (c *compiler) asContent(e eval) eval {
	opened := c.opened
	return func(row []val) (val, error) {
		v, err := e(row)
		if (opened || c.program.GivesTimes) && !v.MayBeCode() {
			v = v.WithoutPin()
		}
		return v, err
	}
}

// appendWithOffsets appends JSON in which each time has its offset.
func appendWithOffsets(dst []byte, raw string, zone *time.Location) []byte {
	start := len(dst)
	separate := func() {
		if len(dst) > start+1 {
			dst = append(dst, ',')
		}
	}
	switch raw[0] {
	case '[':
		dst = append(dst, '[')
		for element := range jsonscan.Elements(raw) {
			separate()
			dst = appendWithOffsets(dst, element, zone)
		}
		return append(dst, ']')
	case '{':
		dst = append(dst, '{')
		for name, member := range jsonscan.Members(raw) {
			separate()
			dst = appendWithOffsets(append(jsonscan.AppendQuoted(dst, name), ':'), member, zone)
		}
		return append(dst, '}')
	case '"':
		if v := value.OfJSON(raw).Pin(zone); v.IsPinned() && !v.MayBeCode() {
			return v.WithoutPin().AppendJSON(dst)
		}
	}
	return append(dst, raw...)
}

// A comparer compares or subtracts the values of two operands, each in its zone.
type comparer struct {
	*compiler
	left, right zoning
	both        zoning
}

func (c *compiler) comparer(left, right zoning) *comparer {
	both := left.merge(right)
	c.adopt(left)
	c.adopt(right)
	return &comparer{c, left, right, both}
}

// sides compiles the operands of a comparison or a subtraction.
func (c *compiler) sides(n *ast.BinaryNode) (left, right eval, _ *comparer) {
	a := c.operand(n.Left)
	b := c.operand(n.Right)
	return a.eval, b.eval, c.comparer(a.zoning, b.zoning)
}

// instants reads two values on one clock, if both are or spell a time. Two dates, and two times of one zone without an
// offset, stay on the wall clock, as two of SQL's timestamps do.
func (c *comparer) instants(a, b val) (x, y int64, ok bool) {
	s, ok := a.TryTime()
	if !ok {
		return 0, 0, false
	}
	t, ok := b.TryTime()
	if !ok || a.MayBeCode() && b.MayBeCode() {
		return 0, 0, false
	}
	anyInstant := s.Kind() == value.Time || t.Kind() == value.Time
	bothDates := s.Kind() == value.Date && t.Kind() == value.Date
	if anyInstant || c.both.mixed && !bothDates {
		zone := c.zoneOf(c.both)
		s = s.To(value.Time, cmp.Or(c.left.zone, zone))
		t = t.To(value.Time, cmp.Or(c.right.zone, zone))
	}
	return s.Micros(), t.Micros(), true
}
