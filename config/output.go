package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/util/suggest"
)

func readOutput(f field, shared scope) Output {
	m := f.mapping("table", "columns", "topic", "message_key", "compression", "headers",
		"upsert_key", "version", "delete_when", "filtered", "absent",
		"name", "unnest", "lookups", "filter", "copy", "on_conflict")
	names := shared.branch()
	var out Output
	if name, ok := m.get("name").text(); ok {
		out.Name = name
	}
	out.Unnest = readUnnests(m.get("unnest"), &names)
	out.Lookups = readLookups(m.get("lookups"), &names)
	if filter := m.get("filter"); filter.node != nil {
		out.Filter = filter.condition()
		filter.checkExpression(out.Filter, names)
	}
	copied := m.get("copy")
	out.Copy = copied.sourceName(names)
	if columns := m.get("columns"); !columns.absent() || copied.node == nil && !copied.faulty() {
		out.Columns = readBindings(m.require("columns"), names)
	}
	if topic := m.get("topic"); topic.node != nil || topic.faulty() {
		return readTopicOutput(m, out, names)
	}
	return readTableOutput(m, out, names)
}

// sourceName reads the name of a stream, an element or a lookup. It is zero if absent.
func (f field) sourceName(names scope) Text {
	word, ok := f.word()
	if !ok {
		return Text{}
	}
	if visible := names.visibleTo(word); !slices.Contains(visible, word) {
		f.fail("must be the name of a stream, an element or a lookup%s", suggest.Hint(word, visible))
	}
	return Text{word, f.pos()}
}

func readTopicOutput(m mapping, out Output, names scope) Output {
	topic := m.get("topic")
	if table := m.get("table"); table.node != nil && !topic.faulty() {
		table.failAt(table.keyPos, `the output is a "table" or a "topic", not both`)
	}
	refuseWithout("table", m.get("upsert_key"), m.get("on_conflict"))
	refuseWithout("table", upsertOptions(m)...)

	messageKey := m.get("message_key")
	out.Topic = topic.kafkaName()
	out.MessageKey = messageKey.optionalText()
	messageKey.checkExpression(out.MessageKey, names)
	out.Compression = m.get("compression").enum("lz4", "zstd", "snappy", "gzip", "none")
	for _, p := range m.get("headers").pairs("from names to expressions, such as {trace: order._headers.trace}") {
		source, _ := p.value.text()
		p.value.checkExpression(source, names)
		out.Headers = append(out.Headers, Binding{p.key, source})
	}
	return out
}

func readTableOutput(m mapping, out Output, names scope) Output {
	out.Table, _ = m.require("table").text()
	refuseWithout("topic", m.get("message_key"), m.get("compression"), m.get("headers"))
	onConflict := m.get("on_conflict")
	out.SkipConflicts = onConflict.enum("reject", "skip") == "skip"

	upsertKey := m.get("upsert_key")
	if upsertKey.absent() {
		if !upsertKey.faulty() {
			refuseWithout("upsert_key", upsertOptions(m)...)
		}
		return out
	}
	if out.SkipConflicts {
		onConflict.failAt(onConflict.keyPos, `"on_conflict: skip" is for appended rows; `+
			`with "upsert_key", a row replaces the one that has its key`)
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
	if version := m.get("version"); !version.absent() {
		out.Version = version.outputColumn(out)
	}
	if deleteWhen := m.get("delete_when"); !deleteWhen.absent() {
		out.DeleteWhen = deleteWhen.condition()
		deleteWhen.checkExpression(out.DeleteWhen, names)
	}
	out.DeleteFiltered = m.get("filtered").enum("keep", "delete") == "delete"
	out.KeepAbsent = m.get("absent").enum("clear", "keep") == "keep"
	return out
}

// upsertOptions returns the keys that mean nothing without upsert_key.
func upsertOptions(m mapping) []field {
	return []field{m.get("version"), m.get("delete_when"), m.get("filtered"), m.get("absent")}
}

// refuseWithout reports those of the fields that are present, since they need a key that is missing.
func refuseWithout(missingKey string, fields ...field) {
	for _, f := range fields {
		if !f.absent() {
			f.failAt(f.keyPos, fmt.Sprintf("%s goes only with %q", f.label, missingKey))
		}
	}
}

func (o Output) inUpsertKey(column string) bool {
	return slices.ContainsFunc(o.UpsertKey, func(key Text) bool { return key.Value == column })
}

// outputColumn reads the name of one of the output's columns that is not yet in its key.
func (f field) outputColumn(out Output) Text {
	name, ok := f.text()
	var columns []string
	for _, column := range out.Columns {
		columns = append(columns, column.Name.Value)
	}
	switch {
	case !ok || columns == nil && out.Copy.Value == "":
	case out.Copy.Value == "" && !slices.Contains(columns, name.Value):
		f.fail(`must be one of "columns"%s`, suggest.Hint(name.Value, columns))
	case out.inUpsertKey(name.Value):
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
