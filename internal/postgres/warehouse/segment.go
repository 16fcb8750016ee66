package warehouse

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A segment is the load of some records that are staged together; see firstSegment.
//
// All upserts are staged before any table is written, since a replay that one of them refuses must reach no output.
// Then the outputs are written one after another, or record by record (interleave.go).
type segment struct {
	*loader
	conn    *pgconn.PgConn
	records []record

	shares    []*share                     // of the outputs that have rows
	overtaken map[record]*deadletter.Cause // replays
	left      []leftOut
}

// A share is what a segment has for one output.
type share struct {
	*output
	records []record // that have rows for it

	// Of an upsert:
	changes store.Changes // if they are noted
	replays []stagedRow
	dropped []int // the numbers of the rows that screening has taken out of the stage
}

// load writes the records, and then runs further statements.
func (s *segment) load(ctx context.Context, then []string) error {
	for _, o := range s.outputs {
		own := &share{output: o, records: s.records}
		if len(s.outputs) > 1 {
			own.records = slices.DeleteFunc(slices.Clone(s.records), func(r record) bool { return r.count(o) == 0 })
		}
		if len(own.records) == 0 {
			continue
		}
		s.shares = append(s.shares, own)
		if o.upsert == nil {
			continue
		}
		if err := s.stageUpsert(ctx, own); err != nil {
			return o.failed(err)
		}
	}
	s.dropOvertaken()

	if s.interleaves {
		return s.interleave(ctx, then)
	}
	for i, own := range s.shares {
		var after []string
		if i == len(s.shares)-1 {
			after = then
		}
		if err := s.write(ctx, own, after); err != nil {
			return own.failed(err)
		}
	}
	return nil
}

func (s *segment) stageRows(ctx context.Context, own *share) error {
	return pg.CopyIn(ctx, s.conn, own.stage.copy+own.copyFormat(), own.binary, copyData(own.output, own.records))
}

func (s *segment) stageUpsert(ctx context.Context, own *share) error {
	if err := s.stageRows(ctx, own); err != nil || !s.notesChanges {
		return err
	}
	own.changes = own.describeChanges(own.records, s.outputs.keyForm())
	if !s.records[0].chunk.Replayed {
		return nil
	}
	return s.findOvertaken(ctx, own)
}

// dropOvertaken leaves the overtaken records out of the appends. Screening takes them out of the upserts' stages.
func (s *segment) dropOvertaken() {
	if s.overtaken == nil {
		return
	}
	for _, r := range s.records {
		if cause := s.overtaken[r]; cause != nil {
			s.left = append(s.left, leftOut{record: r, cause: cause})
		}
	}
	for _, own := range s.shares {
		if own.upsert == nil {
			own.records = slices.DeleteFunc(own.records, func(r record) bool { return s.overtaken[r] != nil })
		}
	}
	s.shares = slices.DeleteFunc(s.shares, func(own *share) bool { return len(own.records) == 0 })
}

// write writes all rows of one output, and then runs further statements.
func (s *segment) write(ctx context.Context, own *share, then []string) error {
	switch {
	case own.upsert != nil:
		return s.writeUpsert(ctx, own, then)
	case own.skipping != nil:
		return s.writeSkipping(ctx, own, then)
	}
	sql := strings.Join(append([]string{own.copySQL()}, then...), "; ")
	return pg.CopyIn(ctx, s.conn, sql, own.binary, copyData(own.output, own.records))
}

func (s *segment) writeUpsert(ctx context.Context, own *share, then []string) error {
	var batch pgconn.Batch
	s.queueNoteAndScreen(&batch, own)
	statements := []string{own.upsert.ordered}
	if own.coalesces(s.chunks) {
		deletes := slices.ContainsFunc(s.chunks, func(c *Chunk) bool { return c.Parts[own.index].Deletes })
		statements = own.upsert.coalescedSQL(deletes)
	}
	queueAll(&batch, append(statements, then...))
	return s.conn.ExecBatch(ctx, &batch).Close()
}

func (s *segment) writeSkipping(ctx context.Context, own *share, then []string) error {
	if err := s.stageRows(ctx, own); err != nil {
		return err
	}
	var batch pgconn.Batch
	pg.Queue(&batch, own.appendFrom(own.stage.name))
	queueAll(&batch, then)
	results, err := s.conn.ExecBatch(ctx, &batch).ReadAll()
	if err != nil {
		return err
	}
	rows := 0
	for _, r := range own.records {
		rows += r.count(own.output)
	}
	s.noteConflicts(own, rows-int(results[0].CommandTag.RowsAffected()))
	return nil
}

// noteConflicts counts them with the first record, since the server does not say whose they are.
func (s *segment) noteConflicts(own *share, rows int) {
	if rows > 0 {
		s.left = append(s.left, leftOut{record: own.records[0], output: own.output, conflicts: rows})
	}
}

func queueAll(batch *pgconn.Batch, statements []string) {
	for _, sql := range statements {
		pg.Queue(batch, sql)
	}
}
