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
	left, right := c.zoned(n.Left, n.Right)
	if isNil(n.Left) || isNil(n.Right) {
		return apply([]eval{left, right}, func(v []val) (val, error) {
			return value.OfBool(v[0].IsNull() && v[1].IsNull()), nil
		})
	}
	return strict(left, right, c.equal)
}

func (c *compiler) equal(a, b val) (val, error) {
	if a.Kind() == value.String && b.Kind() == value.String {
		return value.OfBool(a.Str() == b.Str()), nil
	}
	order, known, err := c.compare(a, b)
	if !known {
		return val{}, err
	}
	return value.OfBool(order == 0), nil
}

func (c *compiler) ordered(operator string, left, right eval) eval {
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
func (c *compiler) compare(a, b val) (order int, known bool, err error) {
	if x, ok := a.AsNumber(); ok {
		if y, ok := b.AsNumber(); ok {
			return value.CompareNumbers(x, y), true, nil
		}
	}
	if x, y, ok := c.instants(a, b); ok {
		return cmp.Compare(x, y), true, nil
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
	return 0, false, fmt.Errorf("%v cannot be compared with %v", a, b)
}

// in tests for an element of an array as SQL's IN does, for a whole number in a range, or for a member's name.
func (c *compiler) in(n *ast.BinaryNode) eval {
	left := c.compile(n.Left)
	switch right := n.Right.(type) {
	case *ast.BinaryNode:
		if right.Operator == ".." {
			return apply([]eval{left, c.compile(right.Left), c.compile(right.Right)}, inRange)
		}
	case *ast.ArrayNode:
		return apply(append([]eval{left}, c.all(right.Nodes)...), func(v []val) (found val, err error) {
			found = value.OfBool(false)
			for i := 1; i < len(v) && err == nil && !found.IsTrue(); i++ {
				found, err = c.orEqual(found, v[0], v[i])
			}
			return found, err
		})
	}
	c.loops = true
	return strict(left, c.compile(n.Right), c.among)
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
func (c *compiler) orEqual(found, a, b val) (val, error) {
	same, err := c.equal(a, b)
	if same == value.OfBool(false) {
		return found, err
	}
	return same, err
}

func (c *compiler) among(v, collection val) (found val, err error) {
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

// extreme is min (sign -1) or max (sign 1) of values, or of one array. It skips nulls, as SQL's least and greatest do.
func (c *compiler) extreme(values []val, sign int) (best val, err error) {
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
