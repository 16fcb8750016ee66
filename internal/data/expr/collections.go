package expr

import (
	"fmt"
	"iter"
	"math"
	"unicode/utf8"

	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// Arrays and objects are JSON text, and are scanned again where an expression looks into them.

// member returns an object's member or an array's element, and null if there is none, as SQL's -> does.
func member(of, key val) (v val, err error) {
	if !of.IsArray() || key.Kind() != value.Number {
		return of.Member(key.Text()), nil
	}
	i, err := integer(key)
	if i < 0 {
		i += count(of)
	}
	if err != nil || i < 0 {
		return v, err
	}
	for raw := range jsonscan.Elements(of.Str()) {
		i--
		if i < 0 {
			return value.OfJSON(raw), nil
		}
	}
	return v, nil
}

func integer(v val) (int, error) {
	if n, ok := v.AsNumber(); ok {
		if i, ok := n.Int64(); ok && i >= math.MinInt32 && i <= math.MaxInt32 {
			return int(i), nil
		}
	}
	return 0, fmt.Errorf("%v is not a whole number of at most 9 digits", v)
}

func needArray(v val) error {
	if !v.IsArray() {
		return fmt.Errorf("%v is not an array", v)
	}
	return nil
}

// elements yields an array's values. A slice of them could take many times the memory of the message.
func elements(array val) iter.Seq[val] {
	return func(yield func(val) bool) {
		for raw := range jsonscan.Elements(array.Str()) {
			if !yield(value.OfJSON(raw)) {
				return
			}
		}
	}
}

func count(array val) (n int) {
	for range jsonscan.Elements(array.Str()) {
		n++
	}
	return n
}

// An arrayBuilder is the text of an array so far, without the closing bracket.
type arrayBuilder []byte

func (b *arrayBuilder) add(v val) error {
	separator := byte(',')
	if len(*b) == 0 {
		separator = '['
	}
	*b = v.AppendJSON(append(*b, separator))
	if len(*b) > maxText {
		return errLongText
	}
	return nil
}

func (b arrayBuilder) finish() (val, error) {
	if len(b) == 0 {
		return value.OfRawJSON("[]"), nil
	}
	return parseJSON(value.Borrow(append(b, ']')))
}

func arrayOf(values iter.Seq[val]) (val, error) {
	var b arrayBuilder
	for v := range values {
		if err := b.add(v); err != nil {
			return val{}, err
		}
	}
	return b.finish()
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
	return parseJSON(value.Borrow(append(out, '}')))
}

// parseJSON also checks JSON that an expression has put together, which may be nested too deeply.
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
		if v[0].IsArray() {
			return sliceArray(v[0], v[1], v[2])
		}
		return sliceText(v[0], v[1], v[2])
	}))
}

func sliceArray(array, from, to val) (val, error) {
	start, end, err := bounds(count(array), from, to)
	if err != nil {
		return val{}, err
	}
	return arrayOf(func(yield func(val) bool) {
		i := 0
		for v := range elements(array) {
			i++
			if i > end || i > start && !yield(v) {
				return
			}
		}
	})
}

func sliceText(v, from, to val) (val, error) {
	text, err := validText(v)
	if err != nil {
		return val{}, err
	}
	start, end, err := bounds(utf8.RuneCountInString(text), from, to)
	text = text[runeOffset(text, start):]
	return value.OfString(text[:runeOffset(text, end-start)]), err
}

func runeOffset(s string, runes int) int {
	for i := range s {
		runes--
		if runes < 0 {
			return i
		}
	}
	return len(s)
}

// bounds reads the ends of a slice. Negative ones count from the back.
func bounds(length int, from, to val) (start, end int, err error) {
	var ends [2]int
	for i, bound := range []val{from, to} {
		at, err := integer(bound)
		if err != nil {
			return 0, 0, err
		}
		if at < 0 {
			at += length
		}
		ends[i] = min(max(at, 0), length)
	}
	return min(ends[0], ends[1]), ends[1], nil
}
