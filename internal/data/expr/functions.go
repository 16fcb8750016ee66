package expr

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/util/suggest"
)

// maxText bounds text and arrays that a function makes, at the size of the largest message.
const maxText = 16 << 20

var errLongText = errors.New("the result would be longer than 16 MiB")

// A function gives null if any argument is null.
type function struct {
	least, most int  // arguments
	text        bool // its value is always text
	call        func(args []val) (val, error)
}

var functions = map[string]function{
	"abs":   {1, 1, false, absolute},
	"ceil":  {1, 1, false, rounder(value.Ceiling)},
	"floor": {1, 1, false, rounder(value.Floor)},
	"round": {1, 2, false, rounder(value.HalfAway)},
	"int":   {1, 1, false, rounder(value.TowardZero)},
	"float": {1, 1, false, func(v []val) (val, error) { return number(v[0]) }},

	"string":     {1, 1, true, func(v []val) (val, error) { return value.OfString(v[0].Text()), nil }},
	"upper":      {1, 1, true, mapText(strings.ToUpper)},
	"lower":      {1, 1, true, mapText(strings.ToLower)},
	"trim":       {1, 2, true, trim},
	"trimPrefix": {2, 2, true, twoTexts(strings.TrimPrefix, value.OfString)},
	"trimSuffix": {2, 2, true, twoTexts(strings.TrimSuffix, value.OfString)},
	"hasPrefix":  {2, 2, false, twoTexts(strings.HasPrefix, value.OfBool)},
	"hasSuffix":  {2, 2, false, twoTexts(strings.HasSuffix, value.OfBool)},
	"indexOf":    {2, 2, false, twoTexts(runeIndex, value.OfInt)},
	"replace":    {3, 3, true, replace},
	"split":      {2, 2, false, split},
	"join":       {1, 2, true, join},
	"len":        {1, 1, false, length},

	"first":      {1, 1, false, func(v []val) (val, error) { return member(v[0], value.OfInt(0)) }},
	"last":       {1, 1, false, func(v []val) (val, error) { return member(v[0], value.OfInt(-1)) }},
	"get":        {2, 2, false, func(v []val) (val, error) { return member(v[0], v[1]) }},
	"toJSON":     {1, 1, true, func(v []val) (val, error) { return value.OfString(string(v[0].AppendJSON(nil))), nil }},
	"fromJSON":   {1, 1, false, func(v []val) (val, error) { return parseJSON(v[0].Text()) }},
	"toBase64":   {1, 1, true, toBase64},
	"fromBase64": {1, 1, false, fromBase64},

	"date":     {1, 1, false, asTime},
	"duration": {1, 1, false, parseDuration},
	"now":      {0, 0, false, func([]val) (val, error) { return value.OfMicros(value.Time, time.Now().UnixMicro()), nil }},
}

var extremes = map[string]int{"min": -1, "max": 1}

func (c *compiler) call(at ast.Node, name string, args []ast.Node) eval {
	if f, ok := folds[name]; ok && len(args) > 0 {
		return c.fold(f, args)
	}
	if sign, ok := extremes[name]; ok {
		if len(args) == 0 {
			return c.fail(at, "too few arguments: %s takes at least 1", name)
		}
		return c.minOrMax(args, sign)
	}
	if f, ok := forms[name]; ok {
		if !c.takes(at, name, len(args), f.least, f.most) {
			return nil
		}
		return f.compile(c, args)
	}
	f, ok := functions[name]
	if !ok {
		return c.unknownFunction(at, name)
	}
	if !c.takes(at, name, len(args), f.least, f.most) {
		return nil
	}
	defer c.opening(!f.text)()
	call := c.apart(func() eval { return apply(c.all(args), unlessNull(f.call)) })
	if name != "duration" { // which is the same in any zone
		c.adopt(call.zoning)
	}
	return call.eval
}

// takes reports whether a function takes that many arguments, and fails if not.
func (c *compiler) takes(at ast.Node, name string, count, least, most int) bool {
	switch {
	case count < least:
		c.fail(at, "too few arguments: %s takes at least %d", name, least)
	case count > most:
		c.fail(at, "too many arguments: %s takes at most %d", name, most)
	}
	return count >= least && count <= most
}

func (c *compiler) unknownFunction(at ast.Node, name string) eval {
	if spelling := sqlFunctions[strings.ToLower(name)]; spelling != "" {
		return c.fail(at, "there is no function %q; write %s", name, spelling)
	}
	known := slices.Concat(sortedNames(functions), sortedNames(forms), sortedNames(folds), sortedNames(extremes))
	return c.fail(at, "there is no function %q%s", name, suggest.Hint(name, known))
}

// called returns the name and the arguments of a function's call, or "" for another node.
func called(node ast.Node) (name string, args []ast.Node) {
	switch n := node.(type) {
	case *ast.BuiltinNode:
		return n.Name, n.Arguments
	case *ast.CallNode:
		if callee, ok := n.Callee.(*ast.IdentifierNode); ok {
			return callee.Value, n.Arguments
		}
	}
	return "", nil
}

func sortedNames[T any](byName map[string]T) []string { return slices.Sorted(maps.Keys(byName)) }

func unlessNull(f func([]val) (val, error)) func([]val) (val, error) {
	return func(args []val) (val, error) {
		if slices.ContainsFunc(args, val.IsNull) {
			return val{}, nil
		}
		return f(args)
	}
}

func absolute(v []val) (val, error) {
	n, err := number(v[0])
	if err != nil || n.IsNull() || n.Sign() >= 0 {
		return n, err
	}
	return value.Sub(value.OfInt(0), n)
}

func rounder(rounding value.Rounding) func([]val) (val, error) {
	return func(v []val) (val, error) {
		n, err := number(v[0])
		places := 0
		if err == nil && len(v) > 1 {
			places, err = integer(v[1])
		}
		if err != nil || n.IsNull() {
			return val{}, err
		}
		return value.Round(n, places, rounding)
	}
}

func length(v []val) (val, error) {
	n := 0
	switch {
	case v[0].IsArray():
		n = count(v[0])
	case v[0].IsObject():
		for range jsonscan.Members(v[0].Str()) {
			n++
		}
	case v[0].Kind() == value.Bytes:
		n = len(v[0].Str())
	default:
		n = utf8.RuneCountInString(v[0].Text())
	}
	return value.OfInt(int64(n)), nil
}
