package masterdata

import "github.com/enrichd/enrichd/internal/postgres/follow"

// Feed returns a feed of the database's changes.
func (db *DB) Feed(mode follow.Mode) *follow.Feed { return follow.New(mode, db.pool) }

// Followed describes the table to a feed. Call it once the key is whole.
func (t *Table) Followed() follow.Table {
	followed := follow.Table{Relation: t.relation, Key: make([]string, len(t.key))}
	for _, p := range t.key {
		followed.Key[p.place] = p.column.Name
	}
	if t.exact() {
		followed.AppendKey = t.AppendKey
	}
	return followed
}
