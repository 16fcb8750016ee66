package masterdata

import "github.com/enrichd/enrichd/internal/pg"

// SelectTime is Select for a column that must hold dates or times.
func (t *Table) SelectTime(name string) (int, error) {
	column, err := t.readable(name)
	if err != nil {
		return 0, err
	}
	if class := column.Type.Class; class != pg.Date && class != pg.Timestamp && class != pg.Timestamptz {
		return 0, pg.Problemf("column %q of %s is %s, not a date or a timestamp", column.Name, t.relation.Name, column.Type.Name)
	}
	return t.Select(name)
}

// KeyForm returns a text that differs between tables whose keys, as AppendKey makes them, may differ.
func (t *Table) KeyForm() (form string) {
	for _, p := range t.key {
		form += pg.Quote(p.column.Name) + " " + p.typ.Cast + ","
	}
	return form
}
