package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// A CauseCount counts the dead letters of a reason whose details differ only in their numbers.
type CauseCount struct {
	Reason  string
	Count   int64
	Newest  time.Time
	Example string // one of the details

	OfReason int64 // all letters of the reason
}

// CountLetters returns the commonest causes of a reason, or of each for "", by reason and then by count.
// It reads all of those letters. There are none before the first run.
func (db *DB) CountLetters(ctx context.Context, reason string, causesEach int) ([]CauseCount, error) {
	rows, _ := db.pool.Query(ctx, `
		select reason, letters, newest, example, of_reason from (
			select reason, count(*) letters, max(created_at) newest, min(detail) example,
				(sum(count(*)) over (partition by reason))::bigint of_reason,
				row_number() over (partition by reason order by count(*) desc, min(detail)) place
			from enrichd.dead_letters where pipeline = $1 and reason = any($2::text[])
			group by reason, translate(detail, '0123456789', '')) causes
		where place <= $3::int
		order by of_reason desc, reason, place`, db.pipeline, reasons(reason), causesEach)
	counts, err := pgx.CollectRows(rows, pgx.RowToStructByPos[CauseCount])
	return counts, unlessNoSchema(err)
}

// HasSchema reports whether any pipeline has ever run on this warehouse.
func (db *DB) HasSchema(ctx context.Context) (exists bool, err error) {
	err = db.pool.QueryRow(ctx, "select to_regclass('enrichd.dead_letters') is not null").Scan(&exists)
	if err == nil && exists {
		_, err = migrationPending(ctx, db.pool) // which refuses the schema of a newer enrichd
	}
	return exists, asProblem(err)
}
