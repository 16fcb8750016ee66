package config

import "strings"

func readOutput(f field, names scope) Output {
	m := f.mapping("table", "columns", "topic", "message_key", "upsert_key", "version")
	topic := m.get("topic")
	topic.notBuilt()
	m.get("message_key").notBuilt()
	m.get("upsert_key").notBuilt()
	m.get("version").notBuilt()
	out := Output{Columns: readBindings(m.require("columns"), names)}
	if !topic.faulty() {
		out.Table, _ = m.require("table").text()
	}
	return out
}

// readBindings reads a mapping from column names to expressions, in the order of the file.
func readBindings(f field, names scope) []Binding {
	var bindings []Binding
	for _, p := range f.pairs("from columns to expressions, such as {id: sale.id}") {
		if p.key.Value == "" || strings.ContainsRune(p.key.Value, 0) {
			f.r.fault(p.key.Pos, "a column name must not be empty or hold NUL")
		}
		source, _ := p.value.text()
		p.value.checkExpression(source, names)
		bindings = append(bindings, Binding{p.key, source})
	}
	if len(bindings) == 0 {
		f.fail("needs at least one column")
	}
	return bindings
}
