package warehouse

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A replayed row gets the effect that it would have had in its own place, as far as the later changes to its key have
// left any. store/changes.go keeps those changes.

// rowNumber numbers the staged rows from 1.
func (u *upsert) rowNumber() string {
	return fmt.Sprintf("(%s - (select min(%[1]s) from %s) + 1)::int", placeColumn, u.stage)
}

// changes describes the staged rows, which are those of some records.
func (u *upsert) changes(records []record) store.Changes {
	var places []store.Place
	for _, r := range records {
		places = append(places, slices.Repeat([]store.Place{r.place()}, int(r.Rows))...)
	}
	var key []string
	for _, i := range u.Key {
		key = append(key, canonical(u.columns[i], u.names[i]))
	}
	digest := fmt.Sprintf("sha256(convert_to(jsonb_build_array(%s)::text, 'UTF8'))", strings.Join(key, ", "))
	kind := fmt.Sprintf("case when %s in ('%s', '%s') then '%c' when %[1]s ~ '[%[5]s]' then '%c' else '%c' end",
		actionColumn, DeleteAction, MoveAction, store.Deletion, KeptColumns, store.PartialChange, store.WholeChange)
	sql := fmt.Sprintf(`select %s n, encode(substr(%s, 1, 16), 'hex')::uuid as key, (%s)::"char" kind from %s`,
		u.rowNumber(), digest, kind, u.stage)
	return store.Changes{SQL: sql, Places: places}
}

// canonical returns a value whose JSON is the same for keys that are equal, in any session.
// Its hash is stored, so it must be the same in every release.
func canonical(c *pg.Column, name string) string {
	switch {
	case !c.Deterministic && c.Type.Class != pg.Array:
		return "hashtextextended(" + name + "::text, 0)" // which goes by the collation
	case c.Type.Class == pg.Numeric:
		return "trim_scale(" + name + ")"
	case c.Type.Class == pg.Timestamptz:
		return name + " at time zone 'UTC'"
	case c.Type.Class == pg.Citext:
		return "lower(" + name + "::text)"
	case c.Type.Class == pg.Char:
		return name + "::text"
	case c.Type.Class == pg.Bytea:
		return "encode(" + name + ", 'hex')"
	}
	return name
}

// A stagedRow is what a replay needs to know of one.
type stagedRow struct {
	action string
	newer  bool // its version is greater than the stored row's, so it would have won over all changes but a delete
	later  []store.ChangeKind
}

func (u *upsert) readStaged(ctx context.Context, conn *pgconn.PgConn, later [][]store.ChangeKind) ([]stagedRow, error) {
	newer := "false"
	if u.Version >= 0 {
		newer = fmt.Sprintf("exists (select from %s o where %s and %s and s.%[4]s is distinct from o.%[4]s)",
			u.table, u.sameKey("s"), u.mayReplace("s"), u.names[u.Version])
	}
	sql := fmt.Sprintf("select %s, %s from %s s order by %s", actionColumn, newer, u.stage, placeColumn)
	result := conn.ExecParams(ctx, sql, nil, nil, nil, nil).Read()
	rows := make([]stagedRow, len(result.Rows))
	for i, fields := range result.Rows {
		rows[i] = stagedRow{action: string(fields[0]), newer: string(fields[1]) == "t", later: later[i]}
	}
	return rows, result.Err
}

// superseded reports whether later changes would have left nothing of the row.
func (r *stagedRow) superseded() bool {
	return slices.Contains(r.later, store.Deletion) || slices.Contains(r.later, store.WholeChange) && !r.newer
}

// overtaken reports whether later changes would have left some of the row's effect, and it is not known which.
func (r *stagedRow) overtaken() bool {
	return slices.Contains(r.later, store.PartialChange) && !r.newer && !r.superseded()
}

var overtakenCause = deadletter.Because(deadletter.Rejected, "a later record has changed some columns of its row, "+
	"which a replay could undo; send what is still true of it as a new record, and delete this dead letter")

// screenReplays holds the staged rows of replayed records against the later changes to their keys. It returns the
// statements that take out of the stage what must not be applied, and what that means for the records.
func (u *upsert) screenReplays(
	ctx context.Context, conn *pgconn.PgConn, later [][]store.ChangeKind, records []record,
) (statements []string, left []leftOut, err error) {
	staged, err := u.readStaged(ctx, conn, later)
	if err != nil {
		return nil, nil, err
	}
	var dropped, deletes []string // row numbers
	first := 0
	for _, r := range records {
		rows := staged[first : first+int(r.Rows)]
		out := leftOut{record: r}
		if slices.ContainsFunc(rows, func(row stagedRow) bool { return row.overtaken() }) {
			out.cause = overtakenCause
		}
		for i, row := range rows {
			number := strconv.Itoa(first + i + 1)
			switch {
			case out.cause != nil || row.superseded():
				dropped = append(dropped, number)
				out.rows++
			case row.action == MoveAction && rows[i+1].superseded(): // the row has still left its old key
				deletes = append(deletes, number)
			}
		}
		if out.rows > 0 {
			left = append(left, out)
		}
		first += len(rows)
	}
	among := func(numbers []string) string {
		return fmt.Sprintf("%s in (select unnest('{%s}'::int[]))", u.rowNumber(), strings.Join(numbers, ","))
	}
	return []string{
		fmt.Sprintf("update %s set %s = '%s' where %s", u.stage, actionColumn, DeleteAction, among(deletes)),
		fmt.Sprintf("delete from %s where %s", u.stage, among(dropped)),
	}, left, nil
}
