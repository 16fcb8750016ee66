// Package avro reads the wanted fields of Avro's binary encoding straight into values.
//
// A Reader is compiled from the writer's schema alone. There is no reader's schema, so there are no
// defaults: what the writer's schema lacks is null.
//
// Schemas are parsed here, and only as far as reading needs. The libraries refuse schemas that registries
// accept (a default of the wrong type, an alias that is also a name), and would add to every process's memory.
package avro

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/enrichd/enrichd/internal/format/logical"
	"github.com/enrichd/enrichd/internal/format/registry"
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
	blob // the last of the primitives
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
	"string": text, "bytes": blob, "fixed": fixed, "enum": enum, "record": record, "error": record,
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
	known := names{}
	for _, r := range schema.References {
		if _, err := known.parse(r.Text); err != nil {
			return nil, fmt.Errorf("its reference %s: %w", r.Name, err)
		}
	}
	return known.parse(schema.Text)
}

func (known names) parse(text string) (*typ, error) {
	var tree any
	if err := json.Unmarshal([]byte(text), &tree); err != nil {
		return nil, fmt.Errorf("it is not JSON: %w", err)
	}
	return known.resolve(tree, "")
}

// attributes are those of a type or a field.
type attributes = map[string]any

// get returns an attribute, or zero if it is absent or not a T.
func get[T any](a attributes, name string) T {
	v, _ := a[name].(T)
	return v
}

func stringsOf(a attributes, name string) (list []string) {
	for _, item := range get[[]any](a, name) {
		list = append(list, fmt.Sprint(item))
	}
	return list
}

func fullName(name, namespace string) string {
	if namespace == "" || strings.Contains(name, ".") {
		return name
	}
	return namespace + "." + name
}

func (known names) resolve(tree any, namespace string) (*typ, error) {
	switch tree := tree.(type) {
	case string:
		if k, ok := kinds[tree]; ok && k <= blob {
			return &typ{kind: k}, nil
		}
		if t := cmp.Or(known[fullName(tree, namespace)], known[tree]); t != nil {
			return t, nil
		}
		return nil, fmt.Errorf("the type %q is not defined", tree)
	case []any:
		t := &typ{kind: union}
		for _, item := range tree {
			branch, err := known.resolve(item, namespace)
			if err != nil {
				return nil, err
			}
			t.branches = append(t.branches, branch)
		}
		return t, nil
	case attributes:
		if k, ok := kinds[get[string](tree, "type")]; ok {
			return known.define(k, tree, namespace)
		}
		return known.resolve(tree["type"], namespace)
	}
	return nil, errors.New("a type is missing")
}

func (known names) define(k kind, a attributes, namespace string) (_ *typ, err error) {
	t := &typ{kind: k, logical: logicalOf(a), symbols: stringsOf(a, "symbols")}
	if own, ok := a["namespace"].(string); ok {
		namespace = own
	}
	name := fullName(get[string](a, "name"), namespace)
	if k == record || k == enum || k == fixed {
		known[name] = t // before its fields, which may refer to it
		namespace = name[:max(0, strings.LastIndexByte(name, '.'))]
	}
	switch k {
	case fixed:
		size, ok := a["size"].(float64)
		t.size = int(size)
		if !ok || size < 0 || float64(t.size) != size {
			err = fmt.Errorf("the fixed %q has no valid size", name)
		}
	case array:
		t.element, err = known.resolve(a["items"], namespace)
	case mapKind:
		t.element, err = known.resolve(a["values"], namespace)
	case record:
		for _, item := range get[[]any](a, "fields") {
			of, _ := item.(attributes)
			f := field{name: get[string](of, "name"), aliases: stringsOf(of, "aliases")}
			if f.typ, err = known.resolve(of["type"], namespace); err != nil {
				return nil, fmt.Errorf("field %s: %w", f.name, err)
			}
			t.fields = append(t.fields, f)
		}
		if name == logical.VariableScaleDecimal && t.isIntAndBytes() {
			t.kind = variableDecimal
		}
	}
	return t, err
}

func (t *typ) isIntAndBytes() bool {
	return len(t.fields) == 2 && t.fields[0].kind == int32Kind && t.fields[1].kind == blob
}

// logicalOf prefers Kafka Connect's name for a type, which tells a wall clock from an instant.
func logicalOf(a attributes) logical.Type {
	scale := int(get[float64](a, "scale"))
	if n, err := strconv.Atoi(get[string](a, "scale")); err == nil { // schemas written by hand may quote it
		scale = n
	}
	if n, err := strconv.Atoi(get[string](get[attributes](a, "connect.parameters"), "scale")); err == nil {
		scale = n
	}
	ofConnect := logical.Named(get[string](a, "connect.name"), scale)
	ofAvro := logical.Named(get[string](a, "logicalType"), scale)
	return cmp.Or(ofConnect, ofAvro)
}
