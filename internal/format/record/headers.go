package record

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/kafka"
)

const encodedName = "base64:"

// HeadersJSON returns headers as an object that jsonb can store. A value that is not text is
// {"base64": "..."}, and the values of a repeated name are an array.
func HeadersJSON(headers kafka.Headers) string {
	var names []string
	values := map[string][][]byte{}
	for key, data := range headers.All() {
		name := string(key)
		if !value.Storable(name) || strings.HasPrefix(name, encodedName) {
			name = encodedName + base64.StdEncoding.EncodeToString(key)
		}
		if values[name] == nil {
			names = append(names, name)
		}
		values[name] = append(values[name], headerJSON(data))
	}
	members := make([][]byte, len(names))
	for i, name := range names {
		member := values[name][0]
		if len(values[name]) > 1 {
			member = enclose('[', values[name], ']')
		}
		members[i] = slices.Concat(jsonscan.AppendQuoted(nil, name), []byte{':'}, member)
	}
	return value.Borrow(enclose('{', members, '}'))
}

func headerJSON(data []byte) []byte {
	if v := text(data); value.Storable(v.Str()) {
		return v.AppendJSON(nil)
	}
	return append(base64.StdEncoding.AppendEncode([]byte(`{"base64":"`), data), `"}`...)
}

func enclose(opener byte, parts [][]byte, closer byte) []byte {
	return append(append([]byte{opener}, bytes.Join(parts, []byte{','})...), closer)
}

// ParseHeadersJSON is the inverse of HeadersJSON, except that the headers of one name now stand together.
func ParseHeadersJSON(text string) (headers kafka.Headers, err error) {
	object, err := jsonscan.Validate(text)
	if err != nil || object[0] != '{' {
		return headers, errors.New("the headers are not a JSON object")
	}
	for name, raw := range jsonscan.Members(object) {
		key := []byte(name)
		if encoded, ok := strings.CutPrefix(name, encodedName); ok {
			if key, err = base64.StdEncoding.DecodeString(encoded); err != nil {
				return kafka.Headers{}, fmt.Errorf("the name of the header %q: %w", name, err)
			}
		}
		if raw[0] != '[' {
			raw = "[" + raw + "]"
		}
		for element := range jsonscan.Elements(raw) {
			data, err := parseHeader(value.OfJSON(element))
			if err != nil {
				return kafka.Headers{}, fmt.Errorf("the header %q: %w", name, err)
			}
			headers = headers.With(key, data)
		}
	}
	return headers, nil
}

func parseHeader(v value.Value) ([]byte, error) {
	encoded := v.Member("base64")
	switch {
	case v.IsNull():
		return nil, nil
	case v.Kind() == value.String:
		return append([]byte{}, v.Str()...), nil
	case encoded.Kind() == value.String:
		return base64.StdEncoding.DecodeString(encoded.Str())
	}
	return nil, fmt.Errorf(`%v is not text, null or {"base64": "..."}`, v)
}
