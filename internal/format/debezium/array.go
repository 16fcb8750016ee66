package debezium

import (
	"errors"
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/logical"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// longestArray bounds what an array grows to, since a date's text is many times as long as its number.
const longestArray = 64 << 20

// array reads each element of an array. Debezium's have one dimension.
func (e encoding) array(v value.Value, t *pg.Type) (value.Value, error) {
	asWritten := t.Elem.IsText() || t.Elem.Class == pg.Bool || t.Elem.Class == pg.UUID
	switch {
	case !v.IsArray():
		return v, nil
	case t.Elem.Class == pg.JSON || t.Elem.Class == pg.JSONB:
		return e.jsonArray(v, t), nil
	case asWritten && !holdsDomain(t):
		return v, nil
	}
	out := []byte{'['}
	for raw := range jsonscan.Elements(v.Str()) {
		if len(out) > 1 {
			out = append(out, ',')
		}
		element, err := e.element(value.OfJSON(raw), t)
		if err != nil {
			return v, fmt.Errorf("an element: %w", err)
		}
		out = element.AppendJSON(out)
		if len(out) > longestArray {
			return v, errors.New("the array would be longer than 64 MiB")
		}
	}
	return value.OfRawJSON(value.Borrow(append(out, ']'))), nil
}

func (e encoding) element(v value.Value, array *pg.Type) (value.Value, error) {
	if text, ok := e.domainElement(v, array); ok {
		return value.OfString(text), nil
	}
	return e.read(v, array.Elem)
}

// domainElement returns the text of an element of a domain, which to Debezium is a type that it does not know.
func (e encoding) domainElement(v value.Value, array *pg.Type) (text string, ok bool) {
	if !holdsDomain(array) {
		return "", false
	}
	text, ok = e.bytes(v)
	return text, ok && value.Storable(text)
}

// jsonArray returns an array's literal, in which JSON's null differs from SQL's.
func (e encoding) jsonArray(v value.Value, t *pg.Type) value.Value {
	literal := []byte{'{'}
	rest := v.Str()
	for raw := range jsonscan.Elements(v.Str()) {
		if len(literal) > 1 {
			literal = append(literal, ',')
		}
		_, rest, _ = strings.Cut(rest, raw) // what follows the element
		element := value.OfJSON(raw)
		text, ofDomain := e.domainElement(element, t)
		switch {
		case ofDomain:
			literal = appendQuoted(literal, text)
		case element.IsNull() && !strings.HasPrefix(rest, logical.JSONNull[len(raw):]):
			literal = append(literal, "NULL"...)
		case element.Kind() == value.String:
			literal = appendQuoted(literal, value.Borrow(e.json(element).AppendJSON(nil)))
		default:
			literal = appendQuoted(literal, raw)
		}
	}
	return value.OfString(value.Borrow(append(literal, '}')))
}
