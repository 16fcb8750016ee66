package warehouse

import (
	"cmp"
	"context"
	"fmt"
	"hash/crc32"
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
	digest := fmt.Sprintf("sha256(convert_to(%s, 'UTF8'))", u.keyText())
	sql := fmt.Sprintf(`select %s n, encode(substr(%s, 1, 16), 'hex')::uuid as key, (%s)::"char" kind from %s s`,
		u.rowNumber(), digest, u.changeKind(), u.stage)
	return store.Changes{SQL: sql, Places: places, KeyForm: u.keyForm()}
}

// changeKind gives the store.ChangeKind of a staged row s.
func (u *upsert) changeKind() string {
	when := func(condition string, kind store.ChangeKind) string {
		return fmt.Sprintf(" when %s then '%c'", condition, kind)
	}
	cases := when(removesSQL("s"), store.Deletion)
	cases += when(fmt.Sprintf("%s ~ '[%s]'", actionColumn, KeptColumns), store.PartialChange)
	if u.Version >= 0 && u.Deletes {
		outdated := fmt.Sprintf("(select %s is not true from %s o where %s)", u.mayReplace("s"), u.table, u.sameKey("s"))
		cases += when(outdated, store.OutdatedChange)
	}
	return fmt.Sprintf("case%s else '%c' end", cases, store.WholeChange)
}

// keyText gives a staged row's key as text. That stays the same if the file lists the columns in another order,
// or if a column of numbers becomes one of text, which is how some dead letters are mended.
func (u *upsert) keyText() string {
	byName := slices.SortedFunc(slices.Values(u.Key), func(a, b int) int { return cmp.Compare(u.names[a], u.names[b]) })
	var parts []string
	for _, i := range byName {
		parts = append(parts, fmt.Sprintf("to_jsonb(%s) #>> '{}'", canonical(u.columns[i], u.names[i])))
	}
	return fmt.Sprintf("array[%s]::text", strings.Join(parts, ", "))
}

// keyForm is stored too, so a release that changes the SQL of keyText makes the noted changes void.
func (u *upsert) keyForm() store.KeyForm {
	return store.KeyForm(crc32.ChecksumIEEE([]byte(u.keyText())))
}

// KeyForm says how the keys of an upsert's changes are noted.
func (t *Table) KeyForm() store.KeyForm { return t.upsert.keyForm() }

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
		differs := fmt.Sprintf("coalesce(not s.%s %s o.%[1]s, num_nonnulls(s.%[1]s, o.%[1]s) = 1)",
			u.names[u.Version], u.columns[u.Version].Operator("="))
		newer = fmt.Sprintf("exists (select from %s o where %s and %s and %s)",
			u.table, u.sameKey("s"), u.mayReplace("s"), differs)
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
	replaced := r.precedes(store.WholeChange) || r.precedes(store.OutdatedChange) && !Removes(r.action)
	return r.precedes(store.Deletion) || replaced && !r.newer
}

func (r *stagedRow) precedes(kind store.ChangeKind) bool { return slices.Contains(r.later, kind) }

// overtaken returns a cause if neither applying a record's rows nor skipping them has the effect that they would
// have had in their own place.
func (u *upsert) overtaken(rows []stagedRow) *deadletter.Cause {
	because := func(what string) *deadletter.Cause {
		return deadletter.Because(deadletter.Rejected,
			"a later record %s; send what is still true of the row as a new record, and delete this dead letter", what)
	}
	for i, row := range rows {
		if len(row.later) == 0 && row.action != MoveAction || row.superseded() {
			continue
		}
		newKeyIsTaken := row.action == MoveAction && rows[i+1].superseded() && !rows[i+1].precedes(store.Deletion)
		switch {
		case row.precedes(store.PartialChange) && !row.newer:
			return because("has changed some columns of its row, which a replay could undo")
		case row.precedes(store.OutdatedChange) && Removes(row.action):
			return because("was ignored for the version of the row that this one removes")
		case row.newer && strings.ContainsAny(row.action, KeptColumns):
			return because("with a lesser version may have changed the columns that this one keeps")
		case newKeyIsTaken && u.referenced:
			return because("has the key that this one moves a row to, so foreign keys could not follow the row")
		}
	}
	return nil
}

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
		out := leftOut{record: r, cause: u.overtaken(rows)}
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
