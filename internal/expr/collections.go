package expr

import (
	"fmt"
	"math"

	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/jsonscan"
	"github.com/enrichd/enrichd/internal/value"
)

// Arrays and objects are JSON text, and are scanned again where an expression looks into them.

// member returns an object's member or an array's element, and null if there is none, as SQL's -> does.
func member(of, key val) (v val, err error) {
	if !of.IsArray() || key.Kind() != value.Number {
		return of.Member(key.Text()), nil
	}
	list, _ := elements(of)
	i, err := integer(key)
	if i < 0 {
		i += len(list)
	}
	if err != nil || i < 0 || i >= len(list) {
		return v, err
	}
	return list[i], nil
}

func integer(v val) (int, error) {
	if n, ok := v.AsNumber(); ok {
		if i, ok := n.Int64(); ok && i >= math.MinInt32 && i <= math.MaxInt32 {
			return int(i), nil
		}
	}
	return 0, fmt.Errorf("%v is not a whole number of at most 9 digits", v)
}

func elements(v val) (list []val, err error) {
	if !v.IsArray() {
		return nil, fmt.Errorf("%v is not an array", v)
	}
	for raw := range jsonscan.Elements(v.Str()) {
		list = append(list, value.OfJSON(raw))
	}
	return list, nil
}

func arrayOf(list []val) (val, error) {
	out := []byte{'['}
	for i, v := range list {
		if i > 0 {
			out = append(out, ',')
		}
		out = v.AppendJSON(out)
	}
	return built(append(out, ']'))
}

// objectOf takes names and values in turn.
func objectOf(parts []val) (val, error) {
	out := []byte{'{'}
	for i := 0; i < len(parts); i += 2 {
		if i > 0 {
			out = append(out, ',')
		}
		out = parts[i+1].AppendJSON(append(jsonscan.AppendQuoted(out, parts[i].Text()), ':'))
	}
	return built(append(out, '}'))
}

// built checks JSON that an expression has put together, which may be nested too deeply.
func built(out []byte) (val, error) {
	return parseJSON(value.Borrow(out))
}

func parseJSON(text string) (val, error) {
	raw, err := jsonscan.Validate(text)
	if err != nil {
		return val{}, err
	}
	return value.OfJSON(raw), nil
}

// slice compiles x[from:to], of an array or of a text's characters.
func (c *compiler) slice(n *ast.SliceNode) eval {
	args := []eval{c.compile(n.Node), constant(value.OfInt(0)), constant(value.OfInt(math.MaxInt32))}
	for i, bound := range []ast.Node{n.From, n.To} {
		if bound != nil {
			args[i+1] = c.compile(bound)
		}
	}
	return apply(args, unlessNull(func(v []val) (val, error) {
		if list, err := elements(v[0]); err == nil {
			if list, err = part(list, v[1], v[2]); err != nil {
				return val{}, err
			}
			return arrayOf(list)
		}
		text, err := validText(v[0])
		if err != nil {
			return val{}, err
		}
		runes, err := part([]rune(text), v[1], v[2])
		return value.OfString(string(runes)), err
	}))
}

func part[T any](list []T, from, to val) ([]T, error) {
	var ends [2]int
	for i, bound := range []val{from, to} {
		at, err := integer(bound)
		if err != nil {
			return nil, err
		}
		if at < 0 {
			at += len(list)
		}
		ends[i] = min(max(at, 0), len(list))
	}
	return list[min(ends[0], ends[1]):ends[1]], nil
}

// A fold is a function of an array and a predicate, given the elements and the predicate's value for each.
type fold struct {
	test   bool // the predicate is a condition
	finish func(list, results []val) (val, error)
}

var folds = map[string]fold{
	"all":    {true, func(l, r []val) (val, error) { return value.OfBool(len(chosen(l, r)) == len(l)), nil }},
	"any":    {true, func(l, r []val) (val, error) { return value.OfBool(len(chosen(l, r)) > 0), nil }},
	"none":   {true, func(l, r []val) (val, error) { return value.OfBool(len(chosen(l, r)) == 0), nil }},
	"one":    {true, func(l, r []val) (val, error) { return value.OfBool(len(chosen(l, r)) == 1), nil }},
	"count":  {true, func(l, r []val) (val, error) { return value.OfInt(int64(len(chosen(l, r)))), nil }},
	"filter": {true, func(l, r []val) (val, error) { return arrayOf(chosen(l, r)) }},
	"find":   {true, func(l, r []val) (val, error) { return append(chosen(l, r), val{})[0], nil }},
	"map":    {false, func(_, r []val) (val, error) { return arrayOf(r) }},
	"sum":    {false, sum},
}

func chosen(list, results []val) (kept []val) {
	for i, v := range list {
		if results[i].IsTrue() {
			kept = append(kept, v)
		}
	}
	return kept
}

// sum passes over nulls, as SQL's does.
func sum(_, terms []val) (val, error) {
	total := value.OfInt(0)
	for _, term := range terms {
		next, err := compute(value.Add, total, term)
		if err != nil {
			return val{}, err
		}
		if !next.IsNull() {
			total = next
		}
	}
	return total, nil
}

func (c *compiler) fold(f fold, args []ast.Node) eval {
	element, index := new(val), new(val)
	var body ast.Node = &ast.PointerNode{}
	if len(args) > 1 {
		body = args[1]
	}
	if predicate, ok := body.(*ast.PredicateNode); ok {
		body = predicate.Node
	}
	array, each := c.compile(args[0]), c.with(body, variable{"#", element}, variable{"#index", index})
	return func(row []val) (val, error) {
		v, err := array(row)
		if err != nil || v.IsNull() {
			return v, err
		}
		list, err := elements(v)
		results := make([]val, len(list))
		for i := 0; i < len(list) && err == nil; i++ {
			*element, *index = list[i], value.OfInt(int64(i))
			if results[i], err = each(row); err == nil && f.test {
				results[i], err = results[i].AsBool()
			}
		}
		if err != nil {
			return val{}, err
		}
		return f.finish(list, results)
	}
}
