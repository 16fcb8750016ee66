package connect

import (
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// appendCanonical appends a schema as Connect's converter would write it after reading it. The converter demands only
// a type and what that type consists of. It ignores any other member that is missing or of the wrong kind, and people
// who write schemas by hand rely on that.
func appendCanonical(dst []byte, schema value.Value) []byte {
	if !schema.IsObject() {
		return append(dst, "null"...)
	}
	members := map[string]value.Value{}
	for name, raw := range jsonscan.Members(schema.Str()) {
		members[name] = value.OfJSON(raw)
	}
	dst = value.OfBool(members["optional"].IsTrue()).AppendJSON(append(dst, `{"optional":`...))
	for _, name := range [...]string{"type", "name", "field"} {
		if members[name].Kind() == value.String {
			dst = members[name].AppendJSON(appendName(dst, name))
		}
	}
	if parameters := members["parameters"]; parameters.IsObject() {
		dst = parameters.AppendJSON(appendName(dst, "parameters"))
	}
	if fallback := members["default"]; !fallback.IsNull() {
		dst = fallback.AppendJSON(appendName(dst, "default"))
	}
	switch members["type"].Str() {
	case "array":
		dst = appendCanonical(appendName(dst, "items"), members["items"])
	case "map":
		dst = appendCanonical(appendName(dst, "keys"), members["keys"])
		dst = appendCanonical(appendName(dst, "values"), members["values"])
	case "struct":
		dst = appendFields(appendName(dst, "fields"), members["fields"])
	}
	return append(dst, '}')
}

func appendName(dst []byte, name string) []byte {
	return append(jsonscan.AppendQuoted(append(dst, ','), name), ':')
}

func appendFields(dst []byte, fields value.Value) []byte {
	if !fields.IsArray() {
		return fields.AppendJSON(dst)
	}
	dst = append(dst, '[')
	separator := ""
	for field := range jsonscan.Elements(fields.Str()) {
		dst = appendCanonical(append(dst, separator...), value.OfJSON(field))
		separator = ","
	}
	return append(dst, ']')
}
