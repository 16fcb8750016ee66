package store

import (
	"cmp"
	"context"
	"math"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/data/deadletter"
)

// ofReason chooses the letters d of the pipeline $1 and the reason r.reason. Ordered by reason and id, they can only
// come from the index on those. With "=" in place of "between" the planner may walk the primary key instead, to its
// end for a reason that has no letters.
const ofReason = "d.pipeline = $1 and d.reason between r.reason and r.reason"

// DeadLetters returns a page of the pipeline's dead letters, with the first 4 KiB of each key and value,
// and the headers unless they are longer than that.
func (db *DB) DeadLetters(ctx context.Context, q status.DeadLetterQuery) (page []status.DeadLetter, err error) {
	err = db.inTurn(ctx, func() error {
		// Reason by reason, so that the index serves a page however many letters there are.
		// The headers' stored size may be a compressed one: it only spares the server from unpacking the largest.
		rows, _ := db.pool.Query(ctx, `
			select id, stream, topic, kafka_partition, kafka_offset, substr(key, 1, 4096), substr(value, 1, 4096),
				coalesce(length(key), 0), coalesce(length(value), 0),
				case when pg_column_size(headers) > 8192 then ''
					when octet_length(headers::text) > 4096 then ''
					else headers::text end,
				reason, detail, created_at
			from enrichd.dead_letters
			where id in (
				select page.id from unnest($2::text[]) r(reason), lateral (
					select id from enrichd.dead_letters d
					where `+ofReason+` and d.id < $3::bigint order by d.reason desc, d.id desc limit $4::int) page
				order by 1 desc limit $4::int)
			order by id desc`, db.pipeline, reasons(q.Reason), cmp.Or(q.Before, math.MaxInt64), q.Limit)
		page, err = pgx.CollectRows(rows, pgx.RowToStructByPos[status.DeadLetter])
		return err
	})
	return page, err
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
