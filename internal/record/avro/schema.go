// Package avro reads the wanted fields of Avro's binary encoding straight into values.
//
// A Reader is compiled from the writer's schema alone. There is no reader's schema, so there are no
// defaults: what the writer's schema lacks is null.
package avro

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	parser "github.com/twmb/avro"

	"github.com/enrichd/enrichd/internal/record/logical"
	"github.com/enrichd/enrichd/internal/registry"
)

type kind uint8

const (
	null kind = iota
	boolean
	int32Kind
	int64Kind
	float32Kind
	float64Kind
	text
	blob
	fixed
	enum
	variableDecimal // Debezium's record of an int and bytes
	union
	record
	array
	mapKind
)

var kinds = map[string]kind{
	"null": null, "boolean": boolean, "int": int32Kind, "long": int64Kind, "float": float32Kind, "double": float64Kind,
	"string": text, "bytes": blob, "fixed": fixed, "enum": enum, "union": union, "record": record, "error": record,
	"array": array, "map": mapKind,
}

// A typ is a schema with its names resolved, so it may hold itself.
type typ struct {
	kind     kind
	logical  logical.Type
	size     int      // of a fixed
	symbols  []string // of an enum
	fields   []field
	branches []*typ
	element  *typ // of an array or map
}

type field struct {
	name    string
	aliases []string
	*typ
}

// names are the named types, by their full names.
type names map[string]*typ

func parse(schema *registry.Schema) (*typ, error) {
	var cache parser.SchemaCache
	known := names{}
	one := func(text string) (*typ, error) {
		parsed, err := cache.Parse(withoutDefaults(text), parser.WithLaxNames(func(string) error { return nil }))
		if err != nil {
			return nil, err
		}
		return known.resolve(parsed.Root(), "")
	}
	for _, r := range schema.References {
		if _, err := one(r.Text); err != nil {
			return nil, fmt.Errorf("its reference %s: %w", r.Name, err)
		}
	}
	return one(schema.Text)
}

// withoutDefaults drops what is not needed here, and is often invalid in schemas that registries accept.
func withoutDefaults(text string) string {
	var drop func(any)
	drop = func(v any) {
		switch v := v.(type) {
		case map[string]any:
			delete(v, "default")
			for _, member := range v {
				drop(member)
			}
		case []any:
			for _, element := range v {
				drop(element)
			}
		}
	}
	var tree any
	if json.Unmarshal([]byte(text), &tree) != nil {
		return text
	}
	drop(tree)
	bare, _ := json.Marshal(tree) // it came from JSON
	return string(bare)
}

func fullName(name, namespace string) string {
	if namespace == "" || strings.Contains(name, ".") {
		return name
	}
	return namespace + "." + name
}

func (known names) resolve(n *parser.SchemaNode, namespace string) (_ *typ, err error) {
	k, builtIn := kinds[n.Type]
	if !builtIn {
		for _, name := range []string{fullName(n.Type, namespace), n.Type} {
			if t := known[name]; t != nil {
				return t, nil
			}
		}
		return nil, fmt.Errorf("the type %q is not defined", n.Type)
	}
	t := &typ{kind: k, logical: logicalOf(n), size: n.Size, symbols: n.Symbols}
	name := fullName(n.Name, n.Namespace)
	if k == record || k == enum || k == fixed {
		known[name], namespace = t, name[:max(0, strings.LastIndexByte(name, '.'))]
	}
	inner := func(n *parser.SchemaNode) (t *typ) {
		if err == nil {
			t, err = known.resolve(n, namespace)
		}
		return t
	}
	switch k {
	case record:
		for _, f := range n.Fields {
			t.fields = append(t.fields, field{f.Name, f.Aliases, inner(&f.Type)})
		}
		if err == nil && name == logical.VariableScaleDecimal && len(t.fields) == 2 && t.fields[0].kind == int32Kind && t.fields[1].kind == blob {
			t.kind = variableDecimal
		}
	case union:
		for _, branch := range n.Branches {
			t.branches = append(t.branches, inner(&branch))
		}
	case array:
		t.element = inner(n.Items)
	case mapKind:
		t.element = inner(n.Values)
	}
	return t, err
}

// logicalOf prefers Kafka Connect's name for a type, which tells a wall clock from an instant.
func logicalOf(n *parser.SchemaNode) logical.Type {
	name, _ := n.Props["connect.name"].(string)
	parameters, _ := n.Props["connect.parameters"].(map[string]any)
	scale, err := strconv.Atoi(fmt.Sprint(parameters["scale"]))
	if err != nil {
		scale = n.Scale
	}
	if t := logical.Named(name, scale); !t.IsPlain() {
		return t
	}
	return logical.Named(n.LogicalType, n.Scale)
}
