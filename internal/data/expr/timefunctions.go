package expr

import (
	"fmt"
	"time"

	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/data/value"
)

// inZone compiles a function of a value, in that value's zone, and of a unit or format.
func inZone[T any](c *compiler, subject, format ast.Node, parse func(string) (T, error),
	f func(format T, v val, zone *time.Location) (val, error),
) eval {
	formats := prepare(c, format, parse)
	of := c.operand(subject)
	c.adopt(of.zoning)
	return strict(of.eval, c.operand(format).eval, func(v, name val) (val, error) {
		parsed, err := formats.of(name)
		if err != nil {
			return val{}, err
		}
		return f(parsed, v, c.zoneOf(of.zoning))
	})
}

// ofTime lets a function of times take text that spells one.
func ofTime[T any](f func(T, val, *time.Location) (val, error)) func(T, val, *time.Location) (val, error) {
	return func(format T, v val, zone *time.Location) (val, error) {
		t, err := asTime([]val{v})
		if err != nil || t.IsNull() {
			return val{}, err
		}
		return f(format, t, zone)
	}
}

func (c *compiler) dateTrunc(args []ast.Node) eval {
	if last, ok := args[1].(*ast.StringNode); ok {
		if _, err := value.ParseTruncation(last.Value); err == nil {
			return c.fail(last, "the unit comes first: dateTrunc(%q, t)", last.Value)
		}
	}
	return inZone(c, args[1], args[0], value.ParseTruncation, ofTime(value.Truncation.Apply))
}

func (c *compiler) formatTime(args []ast.Node) eval {
	return inZone(c, args[0], args[1], value.ParseTimePrinter, ofTime((*value.TimePrinter).Print))
}

// isTimeUnit reports whether a node is a literal such as "epoch_ms", for which formatTime gives numbers.
func isTimeUnit(node ast.Node) bool {
	literal, ok := node.(*ast.StringNode)
	if !ok {
		return false
	}
	printer, err := value.ParseTimePrinter(literal.Value)
	return err == nil && printer.Counts()
}

func (c *compiler) parseTime(args []ast.Node) eval {
	parse := func(format string) (*timeReader, error) {
		const longest = 1024 // its errors quote it
		if len(format) > longest {
			return nil, fmt.Errorf("%v is too long for a time format", value.OfString(format))
		}
		f, err := value.ParseTimeFormat(format)
		return &timeReader{format: f}, err
	}
	return inZone(c, args[0], args[1], parse, (*timeReader).read)
}

// A timeReader is a format that learns its zone at the first evaluation.
type timeReader struct{ format, zoned *value.TimeFormat }

func (r *timeReader) read(v val, zone *time.Location) (val, error) {
	if r.zoned == nil {
		r.zoned = r.format.In(zone)
	}
	return r.zoned.Read(v)
}
