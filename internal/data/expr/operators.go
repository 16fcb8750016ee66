package expr

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"

	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/data/value"
)

var (
	arithmetic = map[string]func(a, b val) (val, error){
		"*": value.Mul, "/": value.Div, "%": value.Mod, "**": value.Pow, "^": value.Pow,
	}
	textTests = map[string]func(s, part string) bool{
		"contains": strings.Contains, "startsWith": strings.HasPrefix, "endsWith": strings.HasSuffix,
	}
)

func (c *compiler) unary(n *ast.UnaryNode) eval {
	switch n.Operator {
	case "-":
		return strict(constant(value.OfInt(0)), c.compile(n.Node), numeric(value.Sub))
	case "+":
		return strict(constant(value.OfInt(0)), c.compile(n.Node), numeric(value.Add))
	}
	return not(c.condition(n.Node))
}

func not(e eval) eval {
	return func(row []val) (val, error) {
		v, err := e(row)
		if err != nil || v.IsNull() {
			return v, err
		}
		return value.OfBool(!v.IsTrue()), nil
	}
}

func (c *compiler) binary(n *ast.BinaryNode) eval {
	switch n.Operator {
	case "and", "&&":
		return logical(c.condition(n.Left), c.condition(n.Right), false)
	case "or", "||":
		c.warnOfConcatenation(n)
		return logical(c.condition(n.Left), c.condition(n.Right), true)
	case "==":
		return c.equality(n)
	case "!=":
		return not(c.equality(n))
	case "in":
		return c.in(n)
	case "matches":
		return c.matches(n)
	case "??":
		return c.coalesce([]ast.Node{n.Left, n.Right})
	case "<", "<=", ">", ">=":
		left, right, comparer := c.sides(n)
		c.warnOfText(ordering, n.Left, n.Right)
		return comparer.ordered(n.Operator, left, right)
	case "-":
		left, right, comparer := c.sides(n)
		return strict(left, right, comparer.subtract)
	case "+":
		if isText(n) {
			return strict(c.compile(n.Left), c.compile(n.Right), concatenate)
		}
		return c.plus(n)
	}
	left := c.compile(n.Left)
	right := c.compile(n.Right)
	if f := arithmetic[n.Operator]; f != nil {
		return strict(left, right, numeric(f))
	}
	if test := textTests[n.Operator]; test != nil {
		return strict(left, right, func(a, b val) (val, error) { return value.OfBool(test(a.Text(), b.Text())), nil })
	}
	return c.fail(n, "the operator %s is not supported here", n.Operator)
}

func (c *compiler) plus(n *ast.BinaryNode) eval {
	left := c.operand(n.Left)
	right := c.operand(n.Right)
	c.warnOfText(adding, n.Left, n.Right)
	both := left.merge(right.zoning)
	c.adopt(both)
	if !both.mixed {
		return strict(left.eval, right.eval, add)
	}
	return strict(left.eval, right.eval, func(a, b val) (val, error) {
		sum, err := add(a, b)
		if a.Kind() == value.Duration {
			return sum.Pin(c.zoneOf(right.zoning)), err
		}
		return sum.Pin(c.zoneOf(both)), err
	})
}

// logical is SQL's AND (decided by false) or OR (decided by true).
func logical(left, right eval, decider bool) eval {
	return func(row []val) (val, error) {
		a, err := left(row)
		if err != nil || a == value.OfBool(decider) {
			return a, err
		}
		b, err := right(row)
		if err != nil || b == value.OfBool(decider) || b.IsNull() {
			return b, err
		}
		return a, nil
	}
}

// number reads an operand of arithmetic. The empty string is null, as it is in a numeric column.
func number(v val) (val, error) {
	n, ok := v.AsNumber()
	if ok || v.IsNull() || isEmpty(v) {
		return n, nil
	}
	if _, isFloat := floatRank(v); isFloat {
		return val{}, fmt.Errorf("%v is not a finite number", v)
	}
	return val{}, fmt.Errorf("%v is not a number", v)
}

func isEmpty(v val) bool { return v.Kind() == value.String && v.Str() == "" }

func numeric(f func(a, b val) (val, error)) func(a, b val) (val, error) {
	return func(a, b val) (val, error) { return compute(f, a, b) }
}

func compute(f func(a, b val) (val, error), a, b val) (v val, err error) {
	if a.Kind() != value.Number {
		if a, err = number(a); err != nil {
			return v, err
		}
	}
	if b.Kind() != value.Number {
		if b, err = number(b); err != nil {
			return v, err
		}
	}
	if a.IsNull() || b.IsNull() {
		return v, nil
	}
	return f(a, b)
}

// isText reports whether a node is text whatever the row holds, so that + beside it concatenates.
func isText(node ast.Node) bool {
	switch n := node.(type) {
	case *ast.StringNode:
		return true
	case *ast.BinaryNode:
		return n.Operator == "+" && (isText(n.Left) || isText(n.Right))
	}
	name, args := called(node)
	if name == "formatTime" && len(args) == 2 {
		return !isTimeUnit(args[1])
	}
	return functions[name].text || forms[name].text
}

func concatenate(a, b val) (val, error) { return value.OfString(a.Text() + b.Text()), nil }

func add(a, b val) (val, error) {
	switch {
	case b.Kind() == value.Duration:
		return shifted(a, b.Micros())
	case a.Kind() == value.Duration:
		return shifted(b, a.Micros())
	case a.Kind() == value.String && b.Kind() == value.String:
		_, aIsNumber := floatRank(a)
		_, bIsNumber := floatRank(b)
		if !aIsNumber || !bIsNumber {
			return concatenate(a, b)
		}
	}
	return compute(value.Add, a, b)
}

func (c *comparer) subtract(a, b val) (val, error) {
	if b.Kind() == value.Duration {
		return shifted(a, -b.Micros())
	}
	v, err := compute(value.Sub, a, b)
	if err != nil {
		if x, y, ok := c.instants(a, b); ok {
			return difference(x, y)
		}
		if _, ok := a.TryTime(); ok && isEmpty(b) {
			return val{}, nil
		}
		if _, ok := b.TryTime(); ok && isEmpty(a) {
			return val{}, nil
		}
		err = cmp.Or(notTimeBesideTime(a, b), err)
	}
	return v, err
}

func (c *compiler) matches(n *ast.BinaryNode) eval {
	pattern, ok := n.Right.(*ast.StringNode)
	if !ok {
		return c.fail(n.Right, "the pattern of `matches` must be a string in quotes")
	}
	re, err := regexp.Compile(pattern.Value)
	if err != nil {
		return c.fail(pattern, "%v", err)
	}
	return strict(c.compile(n.Left), c.compile(pattern), func(a, _ val) (val, error) {
		return value.OfBool(re.MatchString(a.Text())), nil
	})
}
