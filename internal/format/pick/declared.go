package pick

import "slices"

// A Declared is a field that a schema has in an object of which some fields are wanted.
type Declared struct {
	Parent *Node
	Names  []string // its own, and then its aliases
	Number string   // in Protobuf, its message and number, which outlast a change of its name
}

// A Rename is a wanted field that one schema has under a name that nothing asks for, so that it is null there.
type Rename struct {
	Schema         int // an index
	Wanted, Actual string
}

// Renames compares the fields of several schemas.
func Renames(schemas [][]Declared) (renames []Rename) {
	wantedAs := map[identity]string{}
	for _, fields := range schemas {
		for _, f := range fields {
			if name := f.wantedName(); name != "" {
				for _, id := range f.identities() {
					wantedAs[id] = name
				}
			}
		}
	}
	for i, fields := range schemas {
		for _, f := range fields {
			if f.wantedName() != "" {
				continue
			}
			for _, id := range f.identities() {
				wanted := wantedAs[id]
				supplies := func(other Declared) bool { return other.Parent == f.Parent && other.wantedName() == wanted }
				if wanted != "" && !slices.ContainsFunc(fields, supplies) {
					renames = append(renames, Rename{i, wanted, f.Names[0]})
					break
				}
			}
		}
	}
	return renames
}

// An identity is a name or number by which the fields of two schemas are the same field.
type identity struct {
	parent *Node
	name   string
}

func (f Declared) identities() (ids []identity) {
	if f.Number != "" {
		return []identity{{f.Parent, f.Number}}
	}
	for _, name := range f.Names {
		ids = append(ids, identity{f.Parent, name})
	}
	return ids
}

// wantedName returns the name by which a field is asked for, or "".
func (f Declared) wantedName() string {
	for _, name := range f.Names {
		if f.Parent.Child(name) != nil {
			return name
		}
	}
	return ""
}
