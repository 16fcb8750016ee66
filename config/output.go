package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/util/suggest"
)

func readOutput(f field, names scope) Output {
	m := f.mapping("table", "columns", "topic", "message_key", "compression", "upsert_key", "version")
	topic := m.get("topic")
	messageKey := m.get("message_key")
	upsertKey := m.get("upsert_key")
	version := m.get("version")
	out := Output{Columns: readBindings(m.require("columns"), names)}
	onlyWith := func(other string, fields ...field) {
		for _, f := range fields {
			if !f.absent() {
				f.failAt(f.keyPos, fmt.Sprintf("%s goes only with %q", f.label, other))
			}
		}
	}
	if topic.node != nil || topic.faulty() {
		if table := m.get("table"); table.node != nil && !topic.faulty() {
			table.failAt(table.keyPos, `the output is a "table" or a "topic", not both`)
		}
		onlyWith("table", upsertKey, version)
		out.Topic, out.MessageKey = topic.kafkaName(), messageKey.optionalText()
		messageKey.checkExpression(out.MessageKey, names)
		out.Compression = m.get("compression").enum("lz4", "zstd", "snappy", "gzip", "none")
		return out
	}
	out.Table, _ = m.require("table").text()
	onlyWith("topic", messageKey, m.get("compression"))
	if upsertKey.absent() {
		if !upsertKey.faulty() {
			onlyWith("upsert_key", version)
		}
		return out
	}
	keys := []field{upsertKey}
	if upsertKey.node.kind != scalarKind {
		keys = upsertKey.list("a column of the key")
	}
	for _, key := range keys {
		out.UpsertKey = append(out.UpsertKey, key.outputColumn(out))
	}
	if len(keys) == 0 {
		upsertKey.fail("needs at least one column")
	}
	if !version.absent() {
		out.Version = version.outputColumn(out)
	}
	return out
}

// outputColumn reads the name of one of the output's columns that is not yet in its key.
func (f field) outputColumn(out Output) Text {
	name, ok := f.text()
	var columns []string
	for _, column := range out.Columns {
		columns = append(columns, column.Name.Value)
	}
	switch {
	case !ok || columns == nil:
	case !slices.Contains(columns, name.Value):
		f.fail(`must be one of "columns"%s`, suggest.Hint(name.Value, columns))
	case slices.ContainsFunc(out.UpsertKey, func(key Text) bool { return key.Value == name.Value }):
		f.fail(`is in "upsert_key" already`)
	}
	return name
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
