package main

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/bench/internal/rig"
)

// A digest stands for a multiset of rows: their number, and the sum of their 64-bit hashes.
type digest struct{ rows, hashes int64 }

// sumOfHashes wraps around as an int64 does, so that digests can be added up.
const sumOfHashes = `(
	mod(mod(coalesce(sum(hash_record_extended(t, 0)), 0), 2::numeric ^ 64) + 3 * 2::numeric ^ 63, 2::numeric ^ 64)
	- 2::numeric ^ 63)::bigint`

func expectedDigest(ctx context.Context, b *bench, condition string) (d digest, err error) {
	query := "select count(*), " + sumOfHashes + " from expected t where " + condition
	err = b.Conn.QueryRow(ctx, query).Scan(&d.rows, &d.hashes)
	return d, err
}

func (l *lookups) learnExpected(ctx context.Context, b *bench) (err error) {
	if l.want, err = expectedDigest(ctx, b, "true"); err != nil {
		return err
	}
	if err := b.Exec(ctx, "create table fact as select * from expected where id < 50000"); err != nil {
		return err
	}
	return b.Conn.QueryRow(ctx, "select pg_relation_size('fact')::float8 / count(*) from fact").Scan(&l.rowBytes)
}

// size leaves the last tenth out. There one of Flink's tasks may have run dry, and its sink waits for a timer,
// while enrichd empties buffers that it had filled during the warm-up.
func (l *lookups) size() (records, last int64) { return l.records, l.records * 9 / 10 }

func (l *lookups) mayStop(context.Context, *bench, string, time.Time) bool { return true }

func (l *lookups) prepare(ctx context.Context, b *bench, _ string) error {
	return b.Exec(ctx, "truncate fact")
}

func (l *lookups) discard(ctx context.Context, b *bench, run string) error {
	return l.prepare(ctx, b, run)
}

// peek goes by the size of the table's file, and counts rows only once the measured part is over.
func (l *lookups) peek(ctx context.Context, b *bench, _ string) (records int64, whole bool, err error) {
	var bytes int64
	err = b.Conn.QueryRow(ctx, "select pg_relation_size('fact')").Scan(&bytes)
	records = int64(float64(bytes) / l.rowBytes)
	if err != nil || records < l.records*98/100 {
		return records, false, err
	}
	var rows int64
	err = b.Conn.QueryRow(ctx, "select count(*) from fact").Scan(&rows)
	return records, rows >= l.want.rows, err
}

// check reads the table once, for its digest and for the time at which each row was committed.
// All systems write a partition's rows in its order, so a stopped one must have a prefix of each.
func (l *lookups) check(ctx context.Context, b *bench, _ string, cut time.Time) (marks []mark, err error) {
	query := fmt.Sprintf(`
		select pg_xact_commit_timestamp(xmin), id %% %d, max(id), count(*), %s
		from fact t group by xmin, 2 order by 1`, rig.Partitions, sumOfHashes)
	rows, _ := b.Conn.Query(ctx, query) // ForEachRow returns the error
	var at time.Time
	var partition, id int64
	var part, got digest
	reached := [rig.Partitions]int64{-1, -1, -1, -1}
	if _, err := pgx.ForEachRow(rows, []any{&at, &partition, &id, &part.rows, &part.hashes}, func() error {
		if id < 0 {
			return fmt.Errorf("there is no sale %d", id)
		}
		got = digest{got.rows + part.rows, got.hashes + part.hashes}
		reached[partition] = max(reached[partition], id)
		marks = addMark(marks, mark{at, got.rows})
		return nil
	}); err != nil {
		return nil, err
	}
	want := l.want
	if !cut.IsZero() {
		ids := list(reached[:], func(id int64) string { return fmt.Sprint(id) })
		inPrefix := fmt.Sprintf("id <= (array[%s])[id %% %d + 1]", ids, rig.Partitions)
		if want, err = expectedDigest(ctx, b, inPrefix); err != nil {
			return nil, err
		}
	}
	if got != want {
		return nil, fmt.Errorf("the table has %+v, and the SQL join %+v", got, want)
	}
	return marks, nil
}

// addMark keeps one mark for each instant.
func addMark(marks []mark, m mark) []mark {
	if n := len(marks); n > 0 && marks[n-1].at.Equal(m.at) {
		marks = marks[:n-1]
	}
	return append(marks, m)
}
