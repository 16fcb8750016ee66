package warehouse

import (
	"fmt"
	"hash/fnv"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A stage is a temporary table, to which rows are copied that COPY cannot take to their table itself.
type stage struct {
	name         string
	create, copy string // SQL
}

// A stage has the output's columns, and these.
const (
	actionColumn = `"enrichd action"` // of an upsert only
	placeColumn  = `"enrichd place"`  // numbers the rows of one COPY consecutively, from anywhere
)

// newStage plans a stage. Those of one transaction must have different owners.
func newStage(columns []*pg.Column, owner string, withAction bool) stage {
	var names, definitions []string
	for _, c := range columns {
		names = append(names, pg.Quote(c.Name))
		definitions = append(definitions, pg.Quote(c.Name)+" "+stagedType(c))
	}
	if withAction {
		names = append(names, actionColumn)
		definitions = append(definitions, actionColumn+" text")
	}
	definitions = append(definitions, placeColumn+" bigint generated always as identity (cache 10000)")
	definition := strings.Join(definitions, ", ")

	// The name depends on the columns, because a stage outlives its transaction, and behind a pooler the next user of
	// the session may need other columns.
	hash := fnv.New64a()
	hash.Write([]byte(owner + "\x00" + definition))
	name := fmt.Sprintf("pg_temp.enrichd_%016x", hash.Sum64())
	return stage{
		name:   name,
		create: fmt.Sprintf("create temporary table if not exists %s (%s) on commit delete rows", name, definition),
		copy:   fmt.Sprintf("copy %s (%s) from stdin", name, strings.Join(names, ", ")),
	}
}

// stagedType compares values as the column does. It is the base type, since a domain's constraints
// would refuse the nulls of a delete. The insert checks those.
func stagedType(c *pg.Column) string {
	typ := c.Type.Cast
	class := c.Type.Class
	hasSeconds := class == pg.Timestamp || class == pg.Timestamptz || class == pg.TimeOfDay
	if hasSeconds && c.Type.Typmod >= 0 { // the precision follows the first word: timestamp(0) with time zone
		typ = strings.Replace(typ, " ", fmt.Sprintf("(%d) ", c.Type.Typmod), 1)
	}
	return typ + c.Collate
}

// nullsSQL is a query of no rows with the types of some columns, with which the server can plan an insert.
func nullsSQL(columns []*pg.Column) string {
	var nulls []string
	for _, c := range columns {
		nulls = append(nulls, "null::"+c.Type.Cast)
	}
	return "select " + strings.Join(nulls, ", ") + " where false"
}

const mayStageSQL = "select has_database_privilege(current_database(), 'temporary')"
