package connect

import (
	"encoding/json"
	"slices"
	"strconv"

	"github.com/enrichd/enrichd/internal/format/logical"
)

// A typ is a schema as Connect's JSON converter writes it.
type typ struct {
	Type, Name, Field   string
	Optional            *bool
	Parameters          map[string]string
	Fields              []*typ
	Items, Keys, Values *typ

	logical logical.Type
	byName  map[string]*typ
	typed   bool // it is or holds bytes or a logical type, whose JSON has to be converted
}

// parse returns nil for JSON that is not a schema of Connect's.
func parse(schema string) *typ {
	t := new(typ)
	if schema == "null" {
		return t
	}
	if json.Unmarshal([]byte(schema), t) != nil || t.Optional == nil || !t.prepare() {
		return nil
	}
	return t
}

// prepare sets the unexported fields of t and of the types within it, and reports whether all are valid.
func (t *typ) prepare() bool {
	if t == nil {
		return false
	}
	var inner []*typ
	switch t.Type {
	case "struct":
		inner = t.Fields
	case "array":
		inner = []*typ{t.Items}
	case "map":
		inner = []*typ{t.Keys, t.Values}
	case "int8", "int16", "int32", "int64", "float", "double", "float32", "float64", "boolean", "string", "bytes":
	default:
		return false
	}
	if slices.ContainsFunc(inner, func(t *typ) bool { return !t.prepare() }) {
		return false
	}
	if t.Type == "struct" {
		t.byName = map[string]*typ{}
		for _, f := range t.Fields {
			t.byName[f.Field] = f
		}
	}
	scale, _ := strconv.Atoi(t.Parameters["scale"])
	t.logical = logical.Named(t.Name, scale)
	holdsTyped := slices.ContainsFunc(inner, func(t *typ) bool { return t.typed })
	t.typed = t.Type == "bytes" || !t.logical.IsPlain() || holdsTyped
	return true
}

// isRecord reports whether t has fields that can be picked.
func (t *typ) isRecord() bool { return t.Type == "struct" && t.Name != logical.VariableScaleDecimal }
