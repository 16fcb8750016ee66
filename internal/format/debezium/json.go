package debezium

import (
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// json reads a json or jsonb column. Without a schema it is a string that holds the JSON.
func (e encoding) json(v value.Value) value.Value {
	switch {
	case v.Kind() != value.String:
	case v.Str() == "": // Fit would take the JSON string "" for null
		return value.OfRawJSON(`""`)
	case e == schemaless:
		if raw, err := jsonscan.Validate(v.Str()); err == nil {
			return value.OfRawJSON(raw)
		}
	}
	return v
}

var quoter = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// appendQuoted quotes text as the literals of an hstore and an array do.
func appendQuoted(dst []byte, text string) []byte {
	dst = append(dst, '"')
	dst = append(dst, quoter.Replace(text)...)
	return append(dst, '"')
}

// hstore reads an object, or a string that holds one, and returns the hstore's literal.
func hstore(v value.Value) value.Value {
	object := schemaless.json(v)
	if !object.IsObject() {
		return v
	}
	var literal []byte
	for name, raw := range jsonscan.Members(object.Str()) {
		if literal != nil {
			literal = append(literal, ',')
		}
		literal = append(appendQuoted(literal, name), "=>"...)
		if member := value.OfJSON(raw); member.IsNull() {
			literal = append(literal, "NULL"...)
		} else {
			literal = appendQuoted(literal, member.Text())
		}
	}
	return value.OfString(value.Borrow(literal))
}
