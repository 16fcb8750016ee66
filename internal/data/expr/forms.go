package expr

import (
	"math"
	"strings"

	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/data/value"
)

// A form is a function that compiles its own arguments: because it takes nulls, needs their zones, or has one
// that is checked and prepared before the first record.
type form struct {
	least, most int  // arguments
	text        bool // its value is always text
	compile     func(c *compiler, args []ast.Node) eval
}

var forms map[string]form

func init() { // a form compiles calls of forms, which an initializer may not
	forms = map[string]form{
		"coalesce": {1, math.MaxInt, false, (*compiler).coalesce},
		"nullIf":   {2, 2, false, (*compiler).nullIf},

		"concat":   {1, math.MaxInt, true, (*compiler).concat},
		"padLeft":  {2, 3, true, ofTexts(padLeft)},
		"padRight": {2, 3, true, ofTexts(padRight)},

		"md5":        {1, 1, true, ofTexts(md5Hex)},
		"sha256":     {1, 1, true, ofTexts(sha256Hex)},
		hmacFunction: {2, 2, true, (*compiler).hmacSha256},
		"uuid5":      {2, 2, true, (*compiler).uuid5},

		"regexpExtract": {2, 2, true, (*compiler).regexpExtract},
		"regexpReplace": {3, 3, true, (*compiler).regexpReplace},

		"dateTrunc":  {2, 2, false, (*compiler).dateTrunc},
		"formatTime": {2, 2, true, (*compiler).formatTime},
		"parseTime":  {2, 2, false, (*compiler).parseTime},
	}
}

// ofTexts makes a form of a function of texts that gives null if any is null.
func ofTexts(f func([]val) (val, error)) func(*compiler, []ast.Node) eval {
	return func(c *compiler, args []ast.Node) eval { return apply(c.texts(args), unlessNull(f)) }
}

// texts compiles arguments that are used as text. A time becomes the text that SQL's cast gives in its zone.
func (c *compiler) texts(args []ast.Node) []eval {
	defer c.opening(false)()
	evals := make([]eval, len(args))
	for i, arg := range args {
		o := c.operand(arg)
		c.adopt(o.zoning)
		evals[i] = func(row []val) (val, error) {
			v, err := o.eval(row)
			if v.IsTime() {
				v = value.OfString(v.SQLText(c.zoneOf(o.zoning)))
			}
			return v, err
		}
	}
	return evals
}

// A prepared is an argument, such as a pattern, that has to be parsed. It keeps the last result, so a constant is
// parsed once.
type prepared[T any] struct {
	parse  func(string) (T, error)
	known  bool // before the first evaluation: the argument is a valid literal
	text   string
	parsed T
}

// prepare parses an argument at once if it is a literal.
func prepare[T any](c *compiler, arg ast.Node, parse func(string) (T, error)) *prepared[T] {
	p := &prepared[T]{parse: parse}
	if literal, ok := arg.(*ast.StringNode); ok {
		if _, err := p.of(value.OfString(literal.Value)); err != nil {
			c.fail(arg, "%v", err)
		}
	}
	return p
}

func (p *prepared[T]) of(v val) (_ T, err error) {
	if text := v.Text(); !p.known || text != p.text {
		p.text = strings.Clone(text) // or it would keep the batch that it came in
		p.parsed, err = p.parse(p.text)
		p.known = err == nil
	}
	return p.parsed, err
}
