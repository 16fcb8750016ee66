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

// describeChanges describes the staged rows, which are those of some records.
func (o *output) describeChanges(records []record, form store.KeyForm) store.Changes {
	u := o.upsert
	var places []store.Place
	for _, r := range records {
		places = append(places, slices.Repeat([]store.Place{r.place()}, r.count(o))...)
	}
	digest := fmt.Sprintf("sha256(convert_to(%s || %s, 'UTF8'))", literal(o.keyPrefix), u.keyText())
	sql := fmt.Sprintf(`select %s n, encode(substr(%s, 1, 16), 'hex')::uuid as key, (%s)::"char" kind from %s s`,
		u.rowNumber(), digest, u.changeKind(), u.stage)
	return store.Changes{SQL: sql, Places: places, KeyForm: form}
}

// keyPrefixes keeps the noted changes of the upserts apart: what is hashed for a key starts with the number of its
// upsert. That of the first starts with nothing, which is the stored form of a pipeline with one output.
func (all outputs) keyPrefixes() {
	earlier := 0
	for _, o := range all {
		if o.upsert == nil {
			continue
		}
		if earlier > 0 {
			o.keyPrefix = strconv.Itoa(earlier)
		}
		earlier++
	}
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

// KeyForm says how the keys of the changes to some upserts' tables are noted. It is stored too, so a release that
// changes the SQL of keyText makes the noted changes void, and so does a file with other upserts, or in another order.
func KeyForm(upserts []*Table) store.KeyForm {
	text := upserts[0].upsert.keyText()
	for _, t := range upserts[1:] {
		text += t.relation.SQL + t.upsert.keyText()
	}
	return store.KeyForm(crc32.ChecksumIEEE([]byte(text)))
}

func (all outputs) keyForm() store.KeyForm {
	var upserts []*Table
	for _, o := range all {
		if o.upsert != nil {
			upserts = append(upserts, o.Table)
		}
	}
	return KeyForm(upserts)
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

// findOvertaken holds the staged rows of replayed records against the later changes to their keys.
func (s *segment) findOvertaken(ctx context.Context, own *share) error {
	later, err := s.db.LaterChanges(ctx, s.conn, own.changes)
	if err != nil {
		return err
	}
	own.replays, err = own.upsert.readStaged(ctx, s.conn, later)
	if err != nil {
		return err
	}
	rest := own.replays
	for _, r := range own.records {
		rows := rest[:r.count(own.output)]
		rest = rest[len(rows):]
		cause := own.upsert.overtaken(rows)
		if cause == nil || s.overtaken[r] != nil {
			continue
		}
		if s.overtaken == nil {
			s.overtaken = map[record]*deadletter.Cause{}
		}
		s.overtaken[r] = own.blamed(cause)
	}
	return nil
}

// queueNoteAndScreen adds the statements that note an upsert's changes, if that is called for, and that take out of
// its stage what a replay must not apply.
func (s *segment) queueNoteAndScreen(batch *pgconn.Batch, own *share) {
	if !s.notesChanges {
		return
	}
	if own.replays == nil {
		s.db.QueueNote(batch, own.changes)
		return
	}
	u := own.upsert
	among := func(numbers []int) string {
		return fmt.Sprintf("%s in (select unnest('{%s}'::int[]))", u.rowNumber(), joinNumbers(numbers))
	}
	deletes, refused := s.screen(own)
	changes := own.changes
	changes.SQL += " where not " + among(refused)
	s.db.QueueNote(batch, changes) // first, while the stage has every row
	pg.Queue(batch, fmt.Sprintf("update %s set %s = '%s' where %s", u.stage, actionColumn, DeleteAction, among(deletes)))
	pg.Queue(batch, fmt.Sprintf("delete from %s where %s", u.stage, among(own.dropped)))
}

// screen finds the replayed rows that are dropped. It returns the numbers of the moves that become deletes, and of
// the rows that are dropped only because another output refuses their record: those are no changes to note.
func (s *segment) screen(own *share) (deletes, refused []int) {
	first := 0
	for _, r := range own.records {
		rows := own.replays[first : first+r.count(own.output)]
		isOvertaken := s.overtaken[r] != nil
		byOther := isOvertaken && own.upsert.overtaken(rows) == nil
		superseded := 0
		for i, row := range rows {
			number := first + i + 1
			switch {
			case isOvertaken:
				own.dropped = append(own.dropped, number)
				if byOther {
					refused = append(refused, number)
				}
			case row.superseded():
				own.dropped = append(own.dropped, number)
				superseded++
			case row.action == MoveAction && rows[i+1].superseded(): // the row has still left its old key
				deletes = append(deletes, number)
			}
		}
		if superseded > 0 {
			s.left = append(s.left, leftOut{record: r, output: own.output, superseded: superseded})
		}
		first += len(rows)
	}
	return deletes, refused
}

func joinNumbers(numbers []int) string {
	texts := make([]string, len(numbers))
	for i, n := range numbers {
		texts[i] = strconv.Itoa(n)
	}
	return strings.Join(texts, ",")
}
