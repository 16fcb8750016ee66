package warehouse

import (
	"fmt"
	"slices"
	"strings"
)

// coalescedSQL returns the statements that store only the winning row of each key.
func (u *upsert) coalescedSQL(deletes bool) (statements []string) {
	keys := u.keyList()
	if deletes {
		const isDelete = actionColumn + " = '" + DeleteAction + "'"
		lastDeletes := fmt.Sprintf("select %s, max(%s) as %[2]s from %s where %s group by %[1]s",
			keys, placeColumn, u.stage, isDelete)
		statements = []string{
			// Without statistics the planner would join the stage to itself in nested loops.
			"analyze " + u.stage,
			fmt.Sprintf("delete from %s o using %s s where s.%s and %s", u.table, u.stage, isDelete, u.sameKey("s")),
			// This leaves the rows that come after their key's last delete.
			fmt.Sprintf("delete from %s s using (%s) o where %s and s.%[4]s <= o.%[4]s",
				u.stage, lastDeletes, u.sameKey("s"), placeColumn),
		}
	}
	winnerFirst := keys
	if u.Version >= 0 {
		winnerFirst += ", " + u.names[u.Version] + " desc nulls last"
	}
	winners := fmt.Sprintf("select distinct on (%s) %s from %s order by %s, %s desc",
		keys, strings.Join(u.names, ", "), u.stage, winnerFirst, placeColumn)
	return append(statements, u.insertSQL(winners))
}

// coalesces reports whether coalescedSQL has the effect that the rows of some chunks would have one by one.
func (o *output) coalesces(chunks []*Chunk) bool {
	readsStored := func(c *Chunk) bool { return c.Parts[o.index].ReadsStored }
	return o.upsert.independent && !slices.ContainsFunc(chunks, readsStored)
}
