package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"
)

// fields describe a JSON object that is read into a B. One table gives both the schema and the checks.
type fields[B any] map[string]field[B]

// A field is one key of a body. Its read gets the decoded value, with numbers as json.Number.
type field[B any] struct {
	schema func() *huma.Schema
	read   func(into *B, value any) error
}

func (f fields[B]) schema() *huma.Schema {
	s := &huma.Schema{Type: huma.TypeObject, AdditionalProperties: false, Properties: map[string]*huma.Schema{}}
	for key, field := range f {
		s.Properties[key] = field.schema()
	}
	return s
}

// read reports the errors of all known keys at once.
func (f fields[B]) read(data []byte, into *B) error {
	var object map[string]any
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	if err := decoder.Decode(&object); err != nil || object == nil {
		return errors.New("the body must be a JSON object")
	}
	var messages []string
	for _, key := range slices.Sorted(maps.Keys(object)) {
		field, known := f[key]
		if !known {
			return fmt.Errorf("unknown key %.60q; this route takes %s", key, f.keys())
		}
		if err := field.read(into, object[key]); err != nil {
			messages = append(messages, key+": "+err.Error())
		}
	}
	if messages != nil {
		return errors.New(strings.Join(messages, "; "))
	}
	return nil
}

func (f fields[B]) keys() string {
	if len(f) == 0 {
		return "none"
	}
	return strings.Join(slices.Sorted(maps.Keys(f)), ", ")
}

// An emptyBody is that of a route which takes no keys.
type emptyBody struct{}

func (emptyBody) Schema(huma.Registry) *huma.Schema { return fields[emptyBody]{}.schema() }

func (b *emptyBody) UnmarshalJSON(data []byte) error { return fields[emptyBody]{}.read(data, b) }
