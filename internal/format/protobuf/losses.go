package protobuf

import (
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/internal/format/pick"
)

// Declared returns the fields of the messages from which the reader has picked some.
func (r *Reader) Declared() (fields []pick.Declared) {
	for at := range r.plans {
		if !at.node.Descends() {
			continue
		}
		for _, f := range at.fields {
			number := fmt.Sprint(at.name, " ", f.number)
			fields = append(fields, pick.Declared{Parent: at.node, Names: []string{f.name}, Number: number})
		}
	}
	return fields
}

// Undeclared names the fields that messages have held though the schema lacks them, at most one of each type.
func (r *Reader) Undeclared() (fields []string) {
	for _, m := range r.types.messages {
		if m.undeclared != 0 {
			fields = append(fields, fmt.Sprintf("field %d of %s", m.undeclared, m.name))
		}
	}
	slices.Sort(fields)
	return fields
}

// LacksNull reports whether the latest message's type has a field of this name that cannot be null.
func (r *Reader) LacksNull(name string) bool {
	return r.last != nil && slices.ContainsFunc(r.last.fields, func(f *field) bool {
		return f.name == name && !f.absent.IsNull()
	})
}
