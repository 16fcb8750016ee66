package warehouse

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// Writing one output after another has the effect of the records one by one only if no table sees the changes to
// another. Under a foreign key it would not:
//
//	record 1 writes a parent and its child      by output: the parent is written and deleted,
//	record 2 deletes both                       and then the child is refused
//
// So where outputs are linked, all rows are staged, and one loop on the server applies them record by record. A
// record's rows go in the order of the outputs, but its deletes from tables that a foreign key refers to come last,
// and in the reverse order: children before their parents.
//
// Appends that are linked only to each other need none of this, since a row that is there stays as it is.

// linkedSQL returns a query of whether the outputs must be interleaved, or "" if they never need be. They must if
// foreign keys lead from one to another and either upserts, if a trigger might look at an upsert's table or change it,
// or if two of them race for the keys of one table.
func (all outputs) linkedSQL() string {
	staged := func(o *output) bool { return o.upsert != nil || o.skipping != nil }
	if len(all) == 1 || !slices.ContainsFunc(all, staged) {
		return ""
	}
	var rows []string
	for _, o := range all {
		tables := strings.ReplaceAll(tablesSQL, "$1", literal(o.relation.SQL))
		rows = append(rows, fmt.Sprintf("select %d, %t, %t, unnest(%s)", o.index, o.upsert != nil, o.skipping != nil, tables))
	}
	return `with recursive
		outputs (n, upserts, skips, relation) as (` + strings.Join(rows, " union ") + `),
		referred (n, upserts, relation) as (
			select n, upserts, relation from outputs
			union select n, upserts, confrelid from referred join pg_constraint on conrelid = relation and contype = 'f')
		select exists (select from referred a join outputs b using (relation) where a.n <> b.n and (a.upserts or b.upserts))
			or exists (select from outputs a join outputs b using (relation) where a.n <> b.n and a.skips)
			or exists (select from outputs where upserts)
				and exists (select from outputs join pg_trigger on tgrelid = relation where not tgisinternal)`
}

const (
	stepVariable      = `"enrichd step"`
	conflictsVariable = `"enrichd conflicts"` // by share
	conflictsSetting  = "'enrichd.conflicts'" // by which the block returns those
)

// interleave writes the rows of all outputs record by record, and then runs further statements.
func (s *segment) interleave(ctx context.Context, then []string) error {
	for _, own := range s.shares {
		if err := s.prepare(ctx, own); err != nil {
			return own.failed(err)
		}
	}
	block, firstLines := s.interleavedBlock()
	var batch pgconn.Batch
	pg.Queue(&batch, "do "+literal(block))
	pg.Queue(&batch, "select unnest(current_setting("+conflictsSetting+")::int[])")
	queueAll(&batch, then)
	results, err := s.conn.ExecBatch(ctx, &batch).ReadAll()
	if err != nil {
		sharesBegun, _ := slices.BinarySearch(firstLines, lineOf(err)+1)
		if sharesBegun == 0 {
			return err
		}
		return s.shares[sharesBegun-1].failed(err)
	}
	for i, fields := range results[1].Rows {
		conflicts, err := strconv.Atoi(string(fields[0]))
		if err != nil {
			return err
		}
		s.noteConflicts(s.shares[i], conflicts)
	}
	return nil
}

// prepare leaves in an output's stage the rows that are to be applied.
func (s *segment) prepare(ctx context.Context, own *share) error {
	if own.upsert == nil {
		return s.stageRows(ctx, own)
	}
	if !s.notesChanges {
		return nil
	}
	var batch pgconn.Batch
	s.queueNoteAndScreen(&batch, own)
	return s.conn.ExecBatch(ctx, &batch).Close()
}

// interleavedBlock returns the body of a DO block, and the line at which each share's part of it starts.
func (s *segment) interleavedBlock() (block string, firstLines []int) {
	steps := make([]string, len(s.shares))
	for i := range s.shares {
		steps[i] = s.stepsSQL(i)
	}
	block = fmt.Sprintf(`#variable_conflict use_column
declare
	%s record;
	%s int[] := array_fill(0, array[%d]);
begin
	for %[1]s in %[4]s order by record, turn, place loop
`, stepVariable, conflictsVariable, len(s.shares), strings.Join(steps, " union all "))
	for i, own := range s.shares {
		firstLines = append(firstLines, 1+strings.Count(block, "\n"))
		block += fmt.Sprintf("if %s.share = %d then\n%s\nend if;\n", stepVariable, i, own.applyStepSQL(i))
	}
	block += fmt.Sprintf("end loop;\nperform set_config(%s, %s::text, true);\nend", conflictsSetting, conflictsVariable)
	return block, firstLines
}

// stepsSQL gives a step for each staged row of a share. A step has two columns for every share, of which only its
// own are set: the row, and the row before it if that is a move.
func (s *segment) stepsSQL(shareIndex int) string {
	own := s.shares[shareIndex]
	const inOrder = " over (order by " + placeColumn + ")"
	turn := strconv.Itoa(shareIndex)
	if own.upsert != nil && own.upsert.referenced {
		turn = fmt.Sprintf("case when %s in ('%s', '%s') then %d else %d end",
			actionColumn, DeleteAction, DoubtfulDeleteAction, 2*len(s.shares)-shareIndex, shareIndex)
	}
	columns := fmt.Sprintf("('{%s}'::int[])[row_number()%s] as record, %s as turn, %s as place, %d as share",
		joinNumbers(s.recordNumbers(own)), inOrder, turn, placeColumn, shareIndex)
	for i, other := range s.shares {
		row := "null::" + other.stage.name
		move := row
		if other == own {
			row = "row(s.*)::" + own.stage.name
		}
		if other == own && own.upsert != nil {
			move = fmt.Sprintf("case when lag(%s)%s = '%s' then lag(%s)%[2]s end", actionColumn, inOrder, MoveAction, row)
		}
		columns += fmt.Sprintf(", %s as row%d, %s as move%[2]d", row, i, move)
	}
	return fmt.Sprintf("select %s from %s s", columns, own.stage.name)
}

// recordNumbers returns, for each row in a share's stage, the place of its record in the segment.
func (s *segment) recordNumbers(own *share) (numbers []int) {
	records := own.records
	dropped := own.dropped
	row := 0
	for number, r := range s.records {
		if len(records) == 0 || records[0] != r {
			continue
		}
		records = records[1:]
		for range r.count(own.output) {
			row++
			if len(dropped) > 0 && dropped[0] == row {
				dropped = dropped[1:]
				continue
			}
			numbers = append(numbers, number)
		}
	}
	return numbers
}

// applyStepSQL applies the row of a step of this share.
func (own *share) applyStepSQL(shareIndex int) string {
	apply := own.appendFrom(oneRow) + ";"
	switch {
	case own.upsert != nil:
		apply = own.upsert.applyRowSQL()
	case own.skipping != nil:
		apply += fmt.Sprintf("\nif not found then %s[%d] := %[1]s[%[2]d] + 1; end if;", conflictsVariable, shareIndex+1)
	}
	return fmt.Sprintf("declare\n%s %s := %s.row%d;\n%s %[2]s := %[3]s.move%[4]d;\n%[6]s text;\nbegin\n%s\nend;",
		rowVariable, own.stage.name, stepVariable, shareIndex, moveVariable, problemVariable, apply)
}

// blockContext matches "PL/pgSQL function inline_code_block line 7" also where lc_messages translates the words.
var blockContext = regexp.MustCompile(`inline_code_block[^\d\n]*(\d+)`)

// lineOf returns the line of the outermost DO block at which an error came, or 0.
func lineOf(err error) int {
	server, answered := errors.AsType[*pgconn.PgError](err)
	if !answered {
		return 0
	}
	matches := blockContext.FindAllStringSubmatch(server.Where, -1)
	if matches == nil {
		return 0
	}
	line, _ := strconv.Atoi(matches[len(matches)-1][1]) // they are digits
	return line
}
