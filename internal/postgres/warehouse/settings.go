package warehouse

import (
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// queueSettings overrides the session's settings that would change this table's rows. It overrides no more than that,
// since the table's triggers and defaults run under them too.
func (t *Table) queueSettings(batch *pgconn.Batch) {
	if !t.binary {
		pg.Queue(batch, "select "+pg.PortableInput)
	}
	// Changes are noted by the text of their keys, and rounded floats would make different keys one.
	isFloat := func(column int) bool { return t.columns[column].Type.Class == pg.Float }
	if t.upsert != nil && slices.ContainsFunc(t.upsert.Key, isFloat) {
		pg.Queue(batch, "select set_config('extra_float_digits', '3', true)")
	}
}
