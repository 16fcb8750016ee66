package admin

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

const auto = "auto"

var probeKinds = []string{"keys", "range"}

// edits are the body that pins and frees a lookup's settings.
type edits status.Edits

var editFields = fields[edits]{
	"hot_bytes":     sizeSetting(0, func(e *edits) *status.Edit[int64] { return &e.HotBytes }),
	"waiting_bytes": sizeSetting(bytesize.KiB, func(e *edits) *status.Edit[int64] { return &e.WaitingBytes }),
	"probe":         choiceSetting(probeKinds, func(e *edits) *status.Edit[string] { return &e.Probe }),
	"probe_rows":    countSetting(1, 1_000_000, func(e *edits) *status.Edit[int] { return &e.ProbeRows }),
}

func (edits) Schema(huma.Registry) *huma.Schema { return editFields.schema() }

func (e *edits) UnmarshalJSON(data []byte) error { return editFields.read(data, e) }

// setting returns a field that is "auto", or what parse accepts.
func setting[B, T any](at func(*B) *status.Edit[T], schema func() *huma.Schema, parse func(any) (T, error)) field[B] {
	return field[B]{schema, func(into *B, value any) error {
		edit := at(into)
		edit.Given = true
		if value == auto {
			return nil
		}
		parsed, err := parse(value)
		edit.Value = &parsed
		return err
	}}
}

func sizeSetting[B any](least int64, at func(*B) *status.Edit[int64]) field[B] {
	schema := func() *huma.Schema {
		return &huma.Schema{OneOf: []*huma.Schema{
			{Type: huma.TypeInteger, Minimum: new(float64(least)), Description: "Bytes."},
			{Type: huma.TypeString, Description: "A size with a unit, or auto.", Examples: []any{"16MiB", auto}},
		}}
	}
	return setting(at, schema, func(value any) (int64, error) {
		n, ok := integer(value)
		if text, isText := value.(string); isText {
			var err error
			if n, err = bytesize.Parse(text); err != nil {
				return 0, err
			}
		} else if !ok {
			return 0, errors.New(`must be a whole number of bytes, a size such as "16MiB", or "auto"`)
		}
		if n < least {
			return 0, fmt.Errorf("must be at least %s", bytesize.Format(least))
		}
		return n, nil
	})
}

func countSetting[B any](least, most int64, at func(*B) *status.Edit[int]) field[B] {
	schema := func() *huma.Schema {
		return &huma.Schema{OneOf: []*huma.Schema{
			{Type: huma.TypeInteger, Minimum: new(float64(least)), Maximum: new(float64(most))},
			enumSchema([]string{auto}),
		}}
	}
	return setting(at, schema, func(value any) (int, error) {
		n, ok := integer(value)
		if !ok || n < least || n > most {
			return 0, fmt.Errorf(`must be a whole number from %d to %d, or "auto"`, least, most)
		}
		return int(n), nil
	})
}

func choiceSetting[B any](choices []string, at func(*B) *status.Edit[string]) field[B] {
	schema := func() *huma.Schema { return enumSchema(append([]string{auto}, choices...)) }
	return setting(at, schema, func(value any) (string, error) {
		text, _ := value.(string)
		if !slices.Contains(choices, text) {
			return "", fmt.Errorf("must be %s or auto", strings.Join(choices, ", "))
		}
		return text, nil
	})
}
