package admin

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/enrichd/enrichd/internal/util/percent"
)

func choiceField[B any, S ~string](choices []S, at func(*B) *string) field[B] {
	return field[B]{func() *huma.Schema { return enumSchema(choices) }, func(into *B, value any) error {
		text, _ := value.(string)
		*at(into) = text
		if slices.Contains(choices, S(text)) {
			return nil
		}
		var names []string
		for _, choice := range choices {
			names = append(names, string(choice))
		}
		return errors.New("must be one of " + strings.Join(names, ", "))
	}}
}

func shareField[B any](at func(*B) *float64) field[B] {
	schema := func() *huma.Schema {
		return &huma.Schema{OneOf: []*huma.Schema{
			{Type: huma.TypeString, Description: "A percentage from 1% to 100%.", Examples: []any{"90%"}},
			{Type: huma.TypeNumber, Minimum: new(0.01), Maximum: new(1.0), Description: "A fraction."},
		}}
	}
	return field[B]{schema, func(into *B, value any) (err error) {
		text, _ := value.(string)
		if number, ok := value.(json.Number); ok {
			text = number.String()
		}
		*at(into), err = percent.Parse(text)
		return err
	}}
}

func integer(value any) (int64, bool) {
	number, _ := value.(json.Number)
	n, err := number.Int64()
	return n, err == nil
}

func enumSchema[S ~string](choices []S) *huma.Schema {
	s := &huma.Schema{Type: huma.TypeString}
	for _, choice := range choices {
		s.Enum = append(s.Enum, string(choice))
	}
	return s
}
