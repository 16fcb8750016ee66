package config

import "slices"

// readInsert reads the columns that `on_miss: insert` fills beside those of the key.
func readInsert(lookup mapping, l Lookup, names scope) []Binding {
	insert := lookup.get("insert")
	onMiss := lookup.get("on_miss")
	if l.OnMiss != Insert {
		if !onMiss.faulty() {
			refuseWithout("on_miss: insert", insert)
		}
		return nil
	}
	if with := lookup.get("with"); !with.absent() {
		onMiss.fail(`cannot be insert with "with": only a "key" says which row is missing`)
	}
	if insert.absent() || insert.node.kind == mappingKind && len(insert.node.entries) == 0 {
		return nil
	}
	bindings := readBindings(insert, names)
	for _, b := range bindings {
		if slices.ContainsFunc(l.Key, func(part Binding) bool { return part.Name.Value == b.Name.Value }) {
			lookup.r.fault(b.Name.Pos, `this column is in "key", which gives it its value`)
		}
	}
	return bindings
}
