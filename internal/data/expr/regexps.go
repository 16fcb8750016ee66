package expr

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/data/pgregexp"
	"github.com/enrichd/enrichd/internal/data/value"
)

func (c *compiler) pattern(arg ast.Node) *prepared[*pgregexp.Regexp] {
	p := prepare(c, arg, func(pattern string) (*pgregexp.Regexp, error) {
		re, err := pgregexp.Compile(pattern)
		if err != nil {
			return nil, fmt.Errorf("in the pattern %v: %w", value.OfString(pattern), err)
		}
		return re, nil
	})
	if p.known {
		c.warn(p.parsed.Warnings...)
	}
	return p
}

func (c *compiler) regexpExtract(args []ast.Node) eval {
	pattern := c.pattern(args[1])
	if pattern.known {
		c.warn(pattern.parsed.GroupWarnings(1)...)
	}
	return apply(c.texts(args), unlessNull(func(v []val) (val, error) {
		text, errText := validText(v[0])
		re, errPattern := pattern.of(v[1])
		if err := cmp.Or(errText, errPattern); err != nil {
			return val{}, err
		}
		part, found, err := re.Extract(text)
		if !found {
			return val{}, err
		}
		return value.OfString(part), nil
	}))
}

func (c *compiler) regexpReplace(args []ast.Node) eval {
	pattern := c.pattern(args[1])
	if with, ok := args[2].(*ast.StringNode); ok && pattern.known {
		c.warn(pattern.parsed.ReplacementWarnings(with.Value)...)
	}
	return apply(c.texts(args), unlessNull(func(v []val) (val, error) {
		text, errText := validText(v[0])
		re, errPattern := pattern.of(v[1])
		if err := cmp.Or(errText, errPattern); err != nil {
			return val{}, err
		}
		replaced, err := re.Replace(text, v[2].Text(), maxText)
		if errors.Is(err, pgregexp.ErrTooLong) {
			err = errLongText
		}
		return value.OfString(replaced), err
	}))
}
