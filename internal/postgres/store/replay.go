package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/api/status"
)

// A step of a replay looks at so many letters at most, and at so many bytes as they are stored.
const stepLetters, stepBytes = 10_000, 32 << 20

// Replay moves dead letters of a topic to the waiting records, as due at once, oldest first. It works in steps, and begins
// none but the first after a time. Each step is committed, so an error comes with the counts of those before it.
// Letters that are written meanwhile stay, or one that always fails would go round for ever.
// With joined, only results of a stream join can be run again.
func (db *DB) Replay(ctx context.Context, topic string, joined bool, q status.ReplayQuery, until time.Time) (r status.Replayed, err error) {
	for {
		var last bool
		err = db.inTurn(ctx, func() (err error) {
			last, err = db.replayStep(ctx, topic, joined, &q, &r)
			return err
		})
		if last || err != nil {
			return r, err
		}
		if time.Now().After(until) {
			r.Next = &q.IDRange
			return r, nil
		}
	}
}

// replayStep narrows the query to what is left, and adds to the counts.
func (db *DB) replayStep(ctx context.Context, topic string, joined bool, q *status.ReplayQuery, r *status.Replayed) (last bool, err error) {
	if q.Before == 0 {
		if err := db.pool.QueryRow(ctx, "select coalesce(max(id), 0) + 1 from enrichd.dead_letters").Scan(&q.Before); err != nil {
			return false, err
		}
	}
	seen, err := db.candidates(ctx, topic, joined, q)
	if len(seen) == 0 || err != nil {
		return true, err
	}
	settled, ahead := splitStep(seen)
	ids, skipped := chooseStep(settled, ahead)
	// One statement deletes and inserts, so a letter moves once even if several ask for it.
	moved, err := db.pool.Exec(ctx, `
		with moved as (delete from enrichd.dead_letters where id = any($1::bigint[]) returning *)
		insert into enrichd.waiting (`+messageColumns+`, key, value, lookup, lookup_key, rows_seen, due)
		select `+messageColumns+`, key, value, '', '', 0, '-infinity' from moved order by kafka_partition, kafka_offset, id`, ids)
	if err != nil {
		return false, err
	}
	r.Replayed += moved.RowsAffected()
	r.Skipped += skipped
	q.After = settled[len(settled)-1].ID
	return len(ahead) == 0, nil
}

// A candidate is a dead letter that a replay asks for.
type candidate struct {
	ID        int64
	Partition int32
	Offset    int64
	Bytes     int64
	Possible  bool // it can be run again
}

// candidates returns the first stepLetters that a query chooses, by id.
func (db *DB) candidates(ctx context.Context, topic string, joined bool, q *status.ReplayQuery) ([]candidate, error) {
	args := []any{db.pipeline, reasons(q.Reason), q.After, q.Before, stepLetters, topic, joined}
	ids := `select page.id from unnest($2::text[]) r(reason), lateral (
		select id from enrichd.dead_letters d
		where ` + ofReason + ` and d.id > $3::bigint and d.id < $4::bigint order by d.reason, d.id limit $5::int) page
		order by 1 limit $5::int`
	if q.IDs != nil {
		ids = "select id from unnest($8::bigint[]) id where id > $3::bigint and id < $4::bigint"
		args = append(args, q.IDs)
	}
	return queryByIndex(ctx, db, pgx.RowToStructByPos[candidate], `
		select id, kafka_partition, kafka_offset,
			pg_column_size(headers)::bigint + coalesce(pg_column_size(key), 0) + coalesce(pg_column_size(value), 0) + coalesce(pg_column_size(joined), 0),
			topic = $6 and (joined is not null) = $7::bool and (value is not null or joined is null and reason <> 'too_large')
		from enrichd.dead_letters
		where id = any(array(`+ids+`)) and pipeline = $1 and reason = any($2::text[])
		order by id limit $5::int`, args...)
}

// splitStep returns the letters that a step settles, and those that it looks ahead at: none if it is the last.
func splitStep(seen []candidate) (settled, ahead []candidate) {
	var bytes int64
	for i, c := range seen {
		if c.Possible {
			bytes += c.Bytes
		}
		if i > 0 && bytes > stepBytes || i == stepLetters-1 {
			return seen[:(i+1)/2], seen[(i+1)/2 : i+1]
		}
	}
	return seen, nil
}

// chooseStep returns the letters to move. Ids follow a partition's order only roughly, since a rejected row is written after
// the other letters of its batch. So it also takes those ahead that a settled one would overtake.
func chooseStep(settled, ahead []candidate) (ids []int64, skipped int64) {
	reached := map[int32]int64{}
	for _, c := range settled {
		if c.Possible {
			ids = append(ids, c.ID)
			reached[c.Partition] = max(reached[c.Partition], c.Offset)
		} else {
			skipped++
		}
	}
	for _, c := range ahead {
		if c.Possible && c.Offset < reached[c.Partition] {
			ids = append(ids, c.ID)
		}
	}
	return ids, skipped
}
