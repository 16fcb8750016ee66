package expr

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

func isNil(node ast.Node) bool {
	switch n := node.(type) {
	case *ast.NilNode:
		return true
	case *ast.IdentifierNode:
		return n.Value == "null" || n.Value == "NULL"
	}
	return false
}

// equality is SQL's =, but against a literal nil it is IS NULL.
func (c *compiler) equality(n *ast.BinaryNode) eval {
	left, right, comparer := c.sides(n)
	if isNil(n.Left) || isNil(n.Right) {
		return apply([]eval{left, right}, func(v []val) (val, error) {
			return value.OfBool(v[0].IsNull() && v[1].IsNull()), nil
		})
	}
	c.warnOfText(equating, n.Left, n.Right)
	return strict(left, right, comparer.equal)
}

func (c *comparer) equal(a, b val) (val, error) {
	if a.Kind() == value.String && b.Kind() == value.String {
		if c.both.mixed { // the same text may be two instants
			if x, y, ok := c.instants(a, b); ok {
				return value.OfBool(x == y), nil
			}
		}
		return value.OfBool(a.Str() == b.Str()), nil
	}
	order, known, err := c.compare(a, b)
	if !known {
		return val{}, err
	}
	return value.OfBool(order == 0), nil
}

func (c *comparer) ordered(operator string, left, right eval) eval {
	// Whether the operator holds if the left operand is less, equal or greater.
	holds := [3]bool{operator[0] == '<', strings.HasSuffix(operator, "="), operator[0] == '>'}
	return strict(left, right, func(a, b val) (val, error) {
		order, known, err := c.compare(a, b)
		if !known {
			return val{}, err
		}
		return value.OfBool(holds[order+1]), nil
	})
}

// compare orders two values. A string is read as the kind of the other, where an empty one is null and
// leaves the order unknown. Two strings are numbers or times if both spell one, and else text.
func (c *comparer) compare(a, b val) (order int, known bool, err error) {
	if x, ok := a.AsNumber(); ok {
		if y, ok := b.AsNumber(); ok {
			return value.CompareNumbers(x, y), true, nil
		}
	}
	if x, y, ok := c.instants(a, b); ok {
		return cmp.Compare(x, y), true, nil
	}
	if x, ok := floatRank(a); ok {
		if y, ok := floatRank(b); ok {
			return cmp.Compare(x, y), true, nil
		}
	}
	if x, ok := timeOfDay(a); ok {
		if y, ok := timeOfDay(b); ok {
			return cmp.Compare(x, y), true, nil
		}
	}
	switch {
	case a.Kind() == b.Kind() && (a.Kind() == value.String || a.Kind() == value.Bytes):
		return strings.Compare(a.Str(), b.Str()), true, nil
	case a.IsNull(), b.IsNull(), isEmpty(a), isEmpty(b):
		return 0, false, nil
	case a.Kind() == value.Duration && b.Kind() == value.Duration:
		return cmp.Compare(a.Micros(), b.Micros()), true, nil
	case a.Kind() == value.Bool || b.Kind() == value.Bool:
		x, errA := a.AsBool()
		y, errB := b.AsBool()
		if errA == nil && errB == nil {
			return strings.Compare(x.Text(), y.Text()), true, nil
		}
	}
	if err := notTimeBesideTime(a, b); err != nil {
		return 0, false, fmt.Errorf("%v cannot be compared with %v: %w", a, b, err)
	}
	return 0, false, fmt.Errorf("%v cannot be compared with %v", a, b)
}

// floatRank orders the values of a float as PostgreSQL does, with one rank for all finite numbers.
func floatRank(v val) (rank int, ok bool) {
	if v.Kind() == value.String {
		switch v.Str() {
		case "-Infinity":
			return -1, true
		case "Infinity":
			return 1, true
		case "NaN":
			return 2, true
		}
	}
	_, ok = v.AsNumber()
	return 0, ok
}

// in tests for an element of an array as SQL's IN does, for a whole number in a range, or for a member's name.
func (c *compiler) in(n *ast.BinaryNode) eval {
	left := c.operand(n.Left)
	switch right := n.Right.(type) {
	case *ast.BinaryNode:
		if right.Operator == ".." {
			return apply([]eval{left.eval, c.compile(right.Left), c.compile(right.Right)}, inRange)
		}
	case *ast.ArrayNode:
		e := c.inList(left, right.Nodes)
		c.warnOfText(equating, n.Left)
		c.warnOfText(equating, right.Nodes...)
		return e
	}
	c.loops = true
	c.warnOfText(equating, n.Left)
	collection := c.openedOperand(n.Right)
	return strict(left.eval, collection.eval, c.comparer(left.zoning, collection.zoning).among)
}

func (c *compiler) inList(left operand, list []ast.Node) eval {
	args := []eval{left.eval}
	var comparers []*comparer
	for _, node := range list {
		element := c.operand(node)
		args = append(args, element.eval)
		comparers = append(comparers, c.comparer(left.zoning, element.zoning))
	}
	return apply(args, func(v []val) (found val, err error) {
		found = value.OfBool(false)
		for i := 1; i < len(v) && err == nil && !found.IsTrue(); i++ {
			found, err = comparers[i-1].orEqual(found, v[0], v[i])
		}
		return found, err
	})
}

// inRange is v[0] in v[1]..v[2].
func inRange(v []val) (_ val, err error) {
	for i := range v {
		if v[i], err = number(v[i]); err != nil || v[i].IsNull() {
			return val{}, err
		}
	}
	fraction, err := value.Mod(v[0], value.OfInt(1))
	isWhole := fraction.Sign() == 0
	return value.OfBool(isWhole && value.CompareNumbers(v[0], v[1]) >= 0 && value.CompareNumbers(v[0], v[2]) <= 0), err
}

// orEqual is SQL's `found OR a = b`, where found is false or null.
func (c *comparer) orEqual(found, a, b val) (val, error) {
	same, err := c.equal(a, b)
	if same == value.OfBool(false) {
		return found, err
	}
	return same, err
}

func (c *comparer) among(v, collection val) (found val, err error) {
	found = value.OfBool(false)
	if collection.IsObject() {
		want := v.Text()
		for name := range jsonscan.Members(collection.Str()) {
			if name == want {
				return value.OfBool(true), nil
			}
		}
		return found, nil
	}
	if err := needArray(collection); err != nil {
		return val{}, err
	}
	for element := range elements(collection) {
		found, err = c.orEqual(found, v, element)
		if err = cmp.Or(err, c.spend(v)); err != nil || found.IsTrue() {
			break
		}
	}
	return found, err
}

func (c *compiler) minOrMax(args []ast.Node, sign int) eval {
	c.loops = true
	defer c.opening(c.opened || len(args) == 1)()
	values, z := c.choices(args...)
	c.warnOfText(ordering, args...)
	comparer := c.comparer(z, z)
	return apply(values, func(v []val) (val, error) { return comparer.extreme(v, sign) })
}

// extreme is min (sign -1) or max (sign 1) of values, or of one array. It skips nulls, as SQL's least and greatest do.
func (c *comparer) extreme(values []val, sign int) (best val, err error) {
	take := func(v val) bool {
		order, known, errCompare := c.compare(v, best)
		replacesEmpty := !known && isEmpty(best) && !v.IsNull() // beside a number or time, "" is null
		if best.IsNull() || order == sign || replacesEmpty {
			best = v
		}
		err = cmp.Or(errCompare, c.spend(best))
		return err == nil
	}
	if len(values) == 1 && values[0].IsArray() {
		elements(values[0])(take)
	} else {
		slices.Values(values)(take)
	}
	return best, err
}
