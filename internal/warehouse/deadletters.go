package warehouse

import (
	"cmp"
	"context"
	"math"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/deadletter"
	"github.com/enrichd/enrichd/internal/status"
)

// DeadLetters returns a page of the pipeline's dead letters, with the first 4 KiB of each key and value.
func (db *DB) DeadLetters(ctx context.Context, q status.DeadLetterQuery) ([]status.DeadLetter, error) {
	// Reason by reason, so that the index serves a page however many letters there are.
	rows, _ := db.pool.Query(ctx, `
		select id, stream, topic, kafka_partition, kafka_offset, substr(key, 1, 4096), substr(value, 1, 4096),
			coalesce(length(key), 0), coalesce(length(value), 0),
			case when pg_column_size(headers) < 65536 then headers::text else '{}' end, reason, detail, created_at
		from enrichd.dead_letters
		where id in (
			select page.id from unnest($2::text[]) r(reason), lateral (
				select id from enrichd.dead_letters d
				where d.pipeline = $1 and d.reason = r.reason and d.id < $3::bigint order by d.id desc limit $4::int) page
			order by 1 desc limit $4::int)
		order by id desc`, db.pipeline, reasons(q.Reason), cmp.Or(q.Before, math.MaxInt64), q.Limit)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[status.DeadLetter])
}

// Replay moves dead letters of a topic to the waiting records, as due at once. One statement does it, so each moves once.
// With joined, only results of a stream join can be run again.
func (db *DB) Replay(ctx context.Context, topic string, joined bool, q status.ReplayQuery) (r status.Replayed, err error) {
	const chosen = "pipeline = $1 and reason = any($2::text[]) and ($3::bigint[] is null or id = any($3::bigint[]))"
	const possible = "topic = $4 and (joined is not null) = $5::bool and (value is not null or joined is null and reason <> 'too_large')"
	err = db.pool.QueryRow(ctx, `
		with moved as (delete from enrichd.dead_letters where `+chosen+` and `+possible+` returning *),
		inserted as (
			insert into enrichd.waiting (`+messageColumns+`, key, value, lookup, lookup_key, rows_seen, due)
			select `+messageColumns+`, key, value, '', '', 0, '-infinity' from moved order by kafka_partition, kafka_offset, id)
		select (select count(*) from moved), (select count(*) from enrichd.dead_letters where `+chosen+` and not (`+possible+`))`,
		db.pipeline, reasons(q.Reason), q.IDs, topic, joined).Scan(&r.Replayed, &r.Skipped)
	return r, err
}

// reasons returns one reason, or all for "".
func reasons(only string) (list []string) {
	for _, reason := range deadletter.Reasons {
		if only == "" || only == string(reason) {
			list = append(list, string(reason))
		}
	}
	return list
}
