package store

import (
	"context"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/api/status"
)

// Report stores what an instance says of itself, and returns the others that have done so lately. It tries once.
// The next report soon replaces this one, so its commit waits for neither the disk nor a standby.
func (db *DB) Report(ctx context.Context, self status.Member, lately time.Duration) ([]status.Member, error) {
	report, err := json.Marshal(self)
	if err != nil {
		return nil, err
	}
	rows, _ := db.pool.Query(ctx, `
		with own as (
			insert into enrichd.members select $1, $2, $3::jsonb, now() from set_config('synchronous_commit', 'off', true)
			on conflict (pipeline, member) do update set report = excluded.report, reported_at = excluded.reported_at),
		gone as (
			delete from enrichd.members
			where pipeline = $1 and member <> $2 and reported_at < now() - interval '1 hour')
		select report::text from enrichd.members
		where pipeline = $1 and member <> $2 and reported_at > now() - $4::int * interval '1 ms'
		order by member`,
		db.pipeline, self.ID, string(report), lately.Milliseconds())
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (m status.Member, err error) {
		var report string
		if err := row.Scan(&report); err != nil {
			return m, err
		}
		err = json.Unmarshal([]byte(report), &m)
		return m, err
	})
}

// Leave removes an instance's report.
func (db *DB) Leave(ctx context.Context, id string) error {
	_, err := db.pool.Exec(ctx, "delete from enrichd.members where pipeline = $1 and member = $2", db.pipeline, id)
	return err
}
