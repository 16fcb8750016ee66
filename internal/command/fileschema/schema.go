// Package fileschema describes the pipeline file as a JSON Schema, for editors.
//
// The schema knows keys, kinds of value, choices and defaults. Expressions, the bounds of sizes and durations,
// and what one section demands of another are left to package config, the loader.
// The tests check that the schema and the loader agree.
package fileschema

import (
	"encoding/json"
	"io"
	"maps"
	"slices"
)

// Write writes the schema.
func Write(w io.Writer) error {
	root := pipeline().with(schema{
		"$schema": "http://json-schema.org/draft-07/schema#", // the newest that most editors know
		"title":   "enrichd pipeline",
		"definitions": schema{"variable": schema{
			"type": "string", "pattern": `\$\{[A-Za-z_][A-Za-z0-9_]*(\}|:-)`,
		}},
	})
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(root)
}

type (
	schema map[string]any
	keys   map[string]schema
)

func (s schema) with(more schema) schema {
	s = maps.Clone(s)
	maps.Copy(s, more)
	return s
}

func (s schema) byDefault(value any) schema { return s.with(schema{"default": value}) }

// section is a mapping with fixed keys. One that requires none may be left empty.
func section(description string, properties keys, required ...string) schema {
	s := schema{
		"description":          description,
		"type":                 "object",
		"additionalProperties": false,
		"properties":           properties,
		"patternProperties":    schema{"^<<$": schema{}}, // YAML's merge key
	}
	if required == nil {
		return s.orNull()
	}
	// A required key may come from a merge, which not every editor resolves.
	return s.with(schema{"if": schema{"required": []string{"<<"}}, "else": schema{"required": required}})
}

// eitherKey makes a section need at least one of two keys.
func eitherKey(a, b string) schema {
	has := func(key string) schema { return schema{"required": []string{key}} }
	return schema{"anyOf": []schema{has(a), has(b), has("<<")}}
}

func (s schema) orNull() schema { return s.with(schema{"type": []any{s["type"], "null"}}) }

// mapping has keys that the user chooses.
func mapping(description string, values schema) schema {
	return schema{"description": description, "type": "object", "additionalProperties": values}
}

func list(description string, items schema) schema {
	return schema{"description": description, "type": "array", "items": items}
}

func either(description string, forms ...schema) schema {
	return schema{"description": description, "anyOf": forms}
}

var scalarTypes = []string{"string", "number", "boolean", "null"}

// text is any single value, since the loader reads even 007 and null as the text that they are written as.
func text(description string) schema {
	return schema{"description": description, "type": scalarTypes}
}

// typed is a value in one of the forms. Any text with a ${VARIABLE} passes too, since only the loader can expand it.
func typed(description string, forms ...schema) schema {
	return either(description, slices.Concat(forms, []schema{{"$ref": "#/definitions/variable"}})...)
}

func matching(pattern string) schema { return schema{"type": "string", "pattern": pattern} }

func oneOf(values ...string) schema { return schema{"enum": values} }

// choice is one of some words, of which the first is the default.
func choice(description string, values ...string) schema {
	return typed(description, oneOf(values...)).byDefault(values[0])
}

func boolean(description string, more ...schema) schema {
	quoted := matching(`^(true|false|True|False|TRUE|FALSE)$`)
	return typed(description, append(more, schema{"type": "boolean"}, quoted)...).byDefault(false)
}

func integer(description string, least, most int, more ...schema) schema {
	number := schema{"type": "integer", "minimum": least, "maximum": most}
	quoted := matching(`^\+?[0-9]+$`)
	return typed(description, append(more, number, quoted)...)
}

func duration(description string, more ...schema) schema {
	withUnits := matching(`^\+?(0|([0-9.]+(ns|us|µs|ms|s|m|h|d))+)$`)
	return typed(description, append(more, withUnits, schema{"const": 0})...)
}

func size(description string, more ...schema) schema {
	withUnit := matching(`^[0-9]+(\.[0-9]+)? *([KMGTkmgt][Ii]?)?[Bb]?$`)
	bytes := schema{"type": "integer", "minimum": 0}
	return typed(description, append(more, withUnit, bytes)...)
}

func share(description string, more ...schema) schema {
	fraction := schema{"type": "number", "minimum": 0.01, "maximum": 1}
	return typed(description, append(more, matching(`^[0-9.]+ *%?$`), fraction)...)
}

func kafkaName(description string) schema {
	return typed(description, schema{"type": scalarTypes, "pattern": `^[A-Za-z0-9._-]{1,249}$`})
}
