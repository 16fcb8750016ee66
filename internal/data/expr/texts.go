package expr

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/data/value"
)

// validText guards functions that work on characters, which would turn broken UTF-8 into other text.
func validText(v val) (string, error) {
	text := v.Text()
	if !utf8.ValidString(text) {
		return "", fmt.Errorf("%v is not valid UTF-8", v)
	}
	return text, nil
}

func mapText(f func(string) string) func([]val) (val, error) {
	return func(v []val) (val, error) {
		text, err := validText(v[0])
		return value.OfString(f(text)), err
	}
}

func twoTexts[T any](f func(a, b string) T, of func(T) val) func([]val) (val, error) {
	return func(v []val) (val, error) { return of(f(v[0].Text(), v[1].Text())), nil }
}

func trim(v []val) (val, error) {
	if len(v) > 1 {
		const mostBytes = 1024 // each character of the text is looked for among them
		if len(v[1].Text()) > mostBytes {
			return val{}, fmt.Errorf("%v is too long a set of characters to trim", v[1])
		}
		return value.OfString(strings.Trim(v[0].Text(), v[1].Text())), nil
	}
	return value.OfString(strings.TrimSpace(v[0].Text())), nil
}

func runeIndex(s, part string) int64 {
	i := strings.Index(s, part)
	if i < 0 {
		return -1
	}
	return int64(utf8.RuneCountInString(s[:i]))
}

func replace(v []val) (val, error) {
	s := v[0].Text()
	old := v[1].Text()
	with := v[2].Text()
	if len(s)+strings.Count(s, old)*(len(with)-len(old)) > maxText {
		return val{}, errLongText
	}
	return value.OfString(strings.ReplaceAll(s, old, with)), nil
}

func split(v []val) (val, error) {
	return arrayOf(func(yield func(val) bool) {
		strings.SplitSeq(v[0].Text(), v[1].Text())(func(part string) bool { return yield(value.OfString(part)) })
	})
}

// join skips nulls, as SQL's array_to_string does.
func join(v []val) (val, error) {
	if err := needArray(v[0]); err != nil {
		return val{}, err
	}
	var out []byte
	separator := ""
	before := "" // what the next element is preceded by
	if len(v) > 1 {
		separator = v[1].Text()
	}
	for element := range elements(v[0]) {
		if element.IsNull() {
			continue
		}
		out = element.AppendText(append(out, before...))
		before = separator
		if len(out) > maxText {
			return val{}, errLongText
		}
	}
	return value.OfString(value.Borrow(out)), nil
}

func toBase64(v []val) (val, error) {
	return value.OfString(base64.StdEncoding.EncodeToString(bytesOf(v[0]))), nil
}

func fromBase64(v []val) (val, error) {
	data, err := base64.StdEncoding.DecodeString(v[0].Text())
	if err != nil {
		return val{}, fmt.Errorf("%v is not Base64", v[0])
	}
	return value.OfString(string(data)), nil
}

// concat skips nulls, and writes booleans as t and f, as SQL's does.
func (c *compiler) concat(args []ast.Node) eval {
	return apply(c.texts(args), func(parts []val) (val, error) {
		out := make([]byte, 0, 32)
		for _, part := range parts {
			if part.Kind() == value.Bool {
				part = value.OfString(part.Text()[:1])
			}
			out = part.AppendText(out)
			if len(out) > maxText {
				return val{}, errLongText
			}
		}
		return value.OfString(value.Borrow(out)), nil
	})
}

func padLeft(v []val) (val, error) {
	text, padding, err := pad(v)
	return value.OfString(padding + text), err
}

func padRight(v []val) (val, error) {
	text, padding, err := pad(v)
	return value.OfString(text + padding), err
}

// pad takes a text, a length and perhaps a fill. As SQL's lpad and rpad do, it cuts a text that is too long.
func pad(v []val) (text, padding string, err error) {
	fill := " "
	var errFill error
	if len(v) > 2 {
		fill, errFill = validText(v[2])
	}
	text, errText := validText(v[0])
	length, errLength := integer(v[1])
	if err := cmp.Or(errText, errLength, errFill); err != nil {
		return "", "", err
	}
	missing := length - utf8.RuneCountInString(text)
	if missing <= 0 || fill == "" {
		return text[:runeOffset(text, max(length, 0))], "", nil
	}
	fillLength := utf8.RuneCountInString(fill)
	repeats := missing / fillLength
	rest := fill[:runeOffset(fill, missing%fillLength)]
	if repeats > maxText || len(text)+repeats*len(fill)+len(rest) > maxText {
		return "", "", errLongText
	}
	return text, strings.Repeat(fill, repeats) + rest, nil
}
