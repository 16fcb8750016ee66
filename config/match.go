package config

import (
	"slices"

	"github.com/enrichd/enrichd/internal/postgres/sqltext"
	"github.com/enrichd/enrichd/internal/util/suggest"
)

// readMatch reads the keys of a lookup that say which rows match a record.
func readMatch(m mapping, l *Lookup, names scope) {
	with := m.get("with")
	where := m.get("where")
	first := m.get("first")
	hasWith := with.node != nil || with.faulty()
	if !hasWith || m.get("key").node != nil {
		l.Key = readBindings(m.require("key"), names)
	}
	if hasWith {
		l.With = readWith(with, names)
	}
	l.Where = where.condition()
	if first.node != nil {
		l.First, _ = first.text()
	}
	if first.absent() && l.First.Value != "" {
		first.fail("is null, which is no order; remove the key to keep every matching row")
	}

	var declared []string
	for _, value := range l.With {
		declared = append(declared, value.Name.Value)
	}
	if with.faulty() {
		return
	}
	used := first.usedValues(l.First, declared)
	if hasWith { // without it, @ in `where` is PostgreSQL's operator for the absolute value
		used = append(used, where.usedValues(l.Where, declared)...)
	}
	if where.faulty() || first.faulty() {
		return
	}
	for _, value := range l.With {
		if name := value.Name.Value; !slices.Contains(used, name) {
			m.r.fault(value.Name.Pos, `neither "where" nor "first" uses @%s; use it there, or remove it`, name)
		}
	}
}

func readWith(f field, names scope) []Binding {
	var values []Binding
	pairs := f.pairs("from names to expressions, such as {ip: hit.ip}")
	if len(pairs) == 0 {
		f.fail("needs at least one value")
	}
	for _, p := range pairs {
		if !sqltext.IsName(p.key.Value) {
			f.failAt(p.key.Pos, `a name under "with" has letters, digits and _, and does not start with a digit or @`)
		}
		source, _ := p.value.text()
		p.value.checkExpression(source, names)
		values = append(values, Binding{p.key, source})
	}
	return values
}

// usedValues returns the @names in sql, the text of this field. Each must be among those that `with` has declared.
func (f field) usedValues(sql Text, declared []string) []string {
	parsed, err := sqltext.Parse(sql.Value)
	if err != nil {
		f.fail("%v", err)
	}
	for _, name := range parsed.Names() {
		if !slices.Contains(declared, name) {
			f.fail(`uses @%s, which "with" does not name%s`, name, suggest.Hint(name, declared))
		}
	}
	for _, name := range parsed.Doubtful() {
		if slices.Contains(declared, name) {
			f.fail("has @%s right after an operator, which may end in that @, as <@ does; "+
				"put a space before the @, or after it if a column is meant", name)
		}
	}
	return parsed.Names()
}
