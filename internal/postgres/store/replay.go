package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/kafka"
)

// A step of a replay looks at so many letters at most, and at so many bytes as they are stored.
const (
	stepLetters = 10_000
	stepBytes   = 32 << 20
)

// Replay moves dead letters of some topics to the waiting records, as due at once, oldest first. It works in steps, and
// once until has passed it begins no further one. Each step is committed, so an error comes with the counts of those
// before it. Letters that are written meanwhile stay, or one that always fails would go round for ever.
// With joined, only results of a stream join can be run again.
func (db *DB) Replay(
	ctx context.Context, reads func(topic string) bool, joined bool, q status.ReplayQuery, until time.Time,
) (status.Replayed, error) {
	r := &replay{db: db, reads: reads, joined: joined, left: q}
	for {
		var last bool
		err := db.inTurn(ctx, func() (err error) {
			last, err = r.step(ctx)
			return err
		})
		if last || err != nil {
			return r.done, err
		}
		if time.Now().After(until) {
			r.done.Next = &r.left.IDRange
			return r.done, nil
		}
	}
}

// A replay is one call of Replay.
type replay struct {
	db     *DB
	reads  func(topic string) bool
	joined bool
	left   status.ReplayQuery // each step narrows it
	done   status.Replayed
}

func (r *replay) step(ctx context.Context) (last bool, err error) {
	if r.left.Before == 0 {
		row := r.db.pool.QueryRow(ctx, "select coalesce(max(id), 0) + 1 from enrichd.dead_letters")
		if err := row.Scan(&r.left.Before); err != nil {
			return false, err
		}
	}
	seen, err := r.candidates(ctx)
	if len(seen) == 0 || err != nil {
		return true, err
	}
	covered, ahead := splitStep(seen)
	ids, skipped := chooseStep(covered, ahead)
	// One statement deletes and inserts, so a letter moves once even if several ask for it.
	moved, err := r.db.pool.Exec(ctx, `
		with moved as (delete from enrichd.dead_letters where id = any($1::bigint[]) returning *)
		insert into enrichd.waiting (`+messageColumns+`, key, value, lookup, lookup_key, rows_seen, due)
		select `+messageColumns+`, key, value, '', '', 0, '-infinity' from moved
		order by kafka_partition, kafka_offset, id`, ids)
	if err != nil {
		return false, err
	}
	r.done.Replayed += moved.RowsAffected()
	r.done.Skipped += skipped
	r.left.After = covered[len(covered)-1].ID
	return len(ahead) == 0, nil
}

// A candidate is a dead letter that a replay asks for.
type candidate struct {
	ID        int64
	Topic     string
	Partition int32
	Offset    int64
	Bytes     int64
	Runnable  bool // its topic is read, it is a result just if the pipeline joins, and it has kept its message
}

func (c candidate) partition() kafka.Partition {
	return kafka.Partition{Topic: c.Topic, Index: c.Partition}
}

// candidates returns the first stepLetters of those that are left, by id.
func (r *replay) candidates(ctx context.Context) ([]candidate, error) {
	q := r.left
	args := []any{r.db.pipeline, reasons(q.Reason), q.After, q.Before, stepLetters, r.joined}
	ids := `select page.id from unnest($2::text[]) r(reason), lateral (
		select id from enrichd.dead_letters d
		where ` + ofReason + ` and d.id > $3::bigint and d.id < $4::bigint order by d.reason, d.id limit $5::int) page
		order by 1 limit $5::int`
	if q.IDs != nil {
		ids = "select id from unnest($7::bigint[]) id where id > $3::bigint and id < $4::bigint"
		args = append(args, q.IDs)
	}
	seen, err := queryByIndex(ctx, r.db, pgx.RowToStructByPos[candidate], `
		select id, topic, kafka_partition, kafka_offset,
			pg_column_size(headers)::bigint + coalesce(pg_column_size(key), 0)
				+ coalesce(pg_column_size(value), 0) + coalesce(pg_column_size(joined), 0),
			(joined is not null) = $6::bool
				and (value is not null or joined is null and reason <> 'too_large')
		from enrichd.dead_letters
		where id = any(array(`+ids+`)) and pipeline = $1 and reason = any($2::text[])
		order by id limit $5::int`, args...)
	for i := range seen {
		seen[i].Runnable = seen[i].Runnable && r.reads(seen[i].Topic)
	}
	return seen, err
}

// splitStep cuts the candidates off at the limits of a step. The step covers the first half, and only looks ahead at
// the second, for chooseStep. The last step covers them all.
func splitStep(seen []candidate) (covered, ahead []candidate) {
	var bytes int64
	for i, c := range seen {
		if c.Runnable {
			bytes += c.Bytes
		}
		count := i + 1
		tooLarge := count > 1 && bytes > stepBytes
		if tooLarge || count == stepLetters {
			return seen[:count/2], seen[count/2 : count]
		}
	}
	return seen, nil
}

// chooseStep returns the letters to move. Ids follow a partition's order only roughly, since a rejected row is
// written after the other letters of its batch. So it also takes those ahead that a covered one would overtake.
func chooseStep(covered, ahead []candidate) (ids []int64, skipped int64) {
	reached := map[kafka.Partition]int64{}
	for _, c := range covered {
		if c.Runnable {
			ids = append(ids, c.ID)
			reached[c.partition()] = max(reached[c.partition()], c.Offset)
		} else {
			skipped++
		}
	}
	for _, c := range ahead {
		if c.Runnable && c.Offset < reached[c.partition()] {
			ids = append(ids, c.ID)
		}
	}
	return ids, skipped
}
