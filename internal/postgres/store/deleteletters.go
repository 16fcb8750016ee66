package store

import (
	"context"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
)

// deleteBatch is the most letters that one statement deletes, so that no transaction is long.
const deleteBatch = 1000

// DeleteLetters deletes the dead letters of a reason, or of all for "". If ids is not nil, it deletes only those.
// Each batch is committed, so an error comes with the count of those before it.
// Letters that are written meanwhile stay.
func (db *DB) DeleteLetters(ctx context.Context, reason string, ids []int64) (deleted int64, err error) {
	if ids != nil {
		tag, err := db.pool.Exec(ctx, `
			delete from enrichd.dead_letters where id = any($3::bigint[]) and pipeline = $1 and reason = any($2::text[])`,
			db.pipeline, reasons(reason), ids)
		return tag.RowsAffected(), err
	}
	var newest int64
	if err := db.pool.QueryRow(ctx, "select coalesce(max(id), 0) from enrichd.dead_letters").Scan(&newest); err != nil {
		return 0, err
	}
	return db.deleteOldest(ctx, reasons(reason), nil, "id <= $9::bigint", newest)
}

// ExpireLetters deletes the dead letters that are older than keep, by the server's clock, except input records of a
// stream join in the spared spans. Any number of instances may call it at once. It tries once.
func (db *DB) ExpireLetters(
	ctx context.Context, keep time.Duration, spared map[kafka.Partition]kafka.Span,
) (deleted int64, err error) {
	const expired = "created_at < now() - $9::bigint * interval '1 ms'"
	return db.deleteOldest(ctx, reasons(""), spared, expired, keep.Milliseconds())
}

// deleteOldest walks each reason's letters by id, and deletes those that meet a condition with the parameter $9.
// It stops at a batch in which none does: ids follow time, so the later ones are younger still. That needs no index on
// created_at, which every dead letter would pay for.
//
// A batch is one statement, so an instance that freezes holds no lock. It locks by id, so instances cannot deadlock.
func (db *DB) deleteOldest(
	ctx context.Context, reasons []string, spared map[kafka.Partition]kafka.Span, condition string, param int64,
) (deleted int64, err error) {
	sql := `
		with page as (
			select page.* from (select $6::text reason) r, lateral (
				select id, ` + condition + ` due from enrichd.dead_letters d
				where ` + ofReason + ` and d.id > $7::bigint order by d.reason, d.id limit $8::int) page),
		gone as (
			delete from enrichd.dead_letters where id = any(array(
				select id from enrichd.dead_letters d
				where id = any(array(select id from page where due)) and not (joined is null and ` + inSpans + `)
				order by id for update))
			returning id)
		select coalesce(max(id), 0), count(*) filter (where due), (select count(*) from gone) from page`
	for _, reason := range reasons {
		for after := int64(0); ; {
			args := append([]any{db.pipeline}, spanArgs(spared)...)
			args = append(args, reason, after, deleteBatch, param)
			var last, due, gone int64
			err := db.patience.Do(ctx, func(ctx context.Context) error {
				return db.pool.QueryRow(ctx, sql, args...).Scan(&last, &due, &gone)
			})
			if err != nil {
				return deleted, err
			}
			deleted += gone
			if due == 0 {
				break
			}
			after = last
		}
	}
	return deleted, nil
}

// ReleaseChanges deletes all noted changes, if the pipeline has no dead letter any more.
func (db *DB) ReleaseChanges(ctx context.Context) error {
	for {
		tag, err := db.pool.Exec(ctx, pruneChangesSQL, db.pipeline)
		if err != nil || tag.RowsAffected() == 0 {
			return unlessNoSchema(err)
		}
	}
}
