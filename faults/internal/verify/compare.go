package verify

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

const (
	maxExamples = 5

	// deadLetters has the columns of dead. $1 is the topics.
	deadLetters = `
		select array_position($1::text[], topic) - 1 as stream, kafka_partition as p, kafka_offset as o, reason
		from enrichd.dead_letters`
)

func (r *Report) compare(ctx context.Context, tx pgx.Tx, topics []string) error {
	if err := r.differ(ctx, tx, "row", "table expected", "table fact"); err != nil {
		return err
	}
	if err := r.differ(ctx, tx, "dead letter", "table dead", deadLetters, topics); err != nil {
		return err
	}
	// An upsert that is repeated leaves the same row, so only the list of writes shows it.
	var listed bool
	if err := tx.QueryRow(ctx, "select to_regclass('writes') is not null").Scan(&listed); err != nil || !listed {
		return err
	}
	return r.differ(ctx, tx, "write", "select distinct * from writes", "table writes")
}

// differ compares the results of two queries as multisets.
func (r *Report) differ(ctx context.Context, tx pgx.Tx, what, wanted, found string, args ...any) error {
	rows, _ := tx.Query(ctx, fmt.Sprintf(`
		select line, sum(wanted), sum(found)
		from (select w::text as line, 1 as wanted, 0 as found from (%s) w union all select f::text, 0, 1 from (%s) f) lines
		group by line having sum(wanted) <> sum(found) order by line`, wanted, found), args...)
	var line string
	var want, have int64
	_, err := pgx.ForEachRow(rows, []any{&line, &want, &have}, func() error {
		switch {
		case have < want:
			r.Lost += want - have
		case want > 0:
			r.Repeated += have - want
		default:
			r.Wrong += have
		}
		if len(r.Examples) < maxExamples {
			r.Examples = append(r.Examples, fmt.Sprintf("the %s %.100s: expected %d, found %d", what, line, want, have))
		}
		return nil
	})
	return err
}

// checkDelivery counts the messages that are out of order or not idempotent.
//
// Repeats cannot be ruled out, not even those of one producer: after a failed commit it sends the same rows as new
// batches. But every owner of an input partition sends in order, from a checkpoint before which all is acknowledged.
// So however their messages interleave, the first appearances are in order.
func (r *Report) checkDelivery(ctx context.Context, tx pgx.Tx) error {
	return tx.QueryRow(ctx, `
		with firsts as (
			select distinct on (p, id) p, o, doc->>'p0' as p0, (doc->>'o0')::bigint as o0 from output order by p, id, o),
		ranked as (
			select o0, max(o0) over (partition by p, p0 order by o) as latest from firsts)
		select
			(select count(*) from ranked where o0 < latest),
			(select count(*) from output where not idempotent)`).
		Scan(&r.Disordered, &r.Unsequenced)
}

// account counts what became of the input, and the records of which nothing came.
func (r *Report) account(ctx context.Context, tx pgx.Tx, topics []string) error {
	unaccounted := "select stream, p, o from input except table silent except select stream, p, o from letters"
	for stream := range topics {
		unaccounted += fmt.Sprintf(" except select %d, p%[1]d, o%[1]d from fact", stream)
	}
	return tx.QueryRow(ctx, `with letters as (`+deadLetters+`)
		select
			(select count(*) from input),
			(select count(*) from fact),
			(select count(*) from letters),
			(select count(*) from silent),
			(select count(*) from output) - (select count(*) from delivered),
			(select count(*) from (`+unaccounted+`) u)`, topics).
		Scan(&r.Records, &r.Rows, &r.DeadLetters, &r.Filtered, &r.Redelivered, &r.Unaccounted)
}
