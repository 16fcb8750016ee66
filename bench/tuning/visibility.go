package main

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
)

// snapshots are the states that PostgreSQL's transactions went through, each with the time at which it was first seen.
//
// PostgreSQL takes a commit's timestamp before it flushes the commit, so with fsync on, the timestamp leaves out
// the very wait that is of interest. A transaction shows in snapshots only after the flush.
type snapshots struct {
	times []time.Time
	texts []string // of pg_snapshot
}

// untilVisible selects the latency of each row of fact up to the first snapshot that shows it. $1 and $2 are the times
// and texts of snapshots. It is too long by up to one poll. A new cluster's xids are equal to their xid8.
const untilVisible = `
	with snapshots as materialized (
		select at, text::pg_snapshot as snapshot from unnest($1::timestamptz[], $2::text[]) s(at, text)
	), transactions as materialized (
		select xid, (select min(at) from snapshots where pg_visible_in_snapshot(xid, snapshot)) as visible_at
		from (select distinct xmin::text::xid8 as xid from fact) xids
	)
	select visible_at - sold_at as latency from fact join transactions on xid = fact.xmin::text::xid8`

// recordSnapshots polls about once a millisecond while work runs, and once more after it. Work must not use conn.
func recordSnapshots(ctx context.Context, conn *pgx.Conn, work func() error) (seen snapshots, err error) {
	var last string
	poll := func() error {
		var text string
		if err := conn.QueryRow(ctx, "select pg_current_snapshot()::text").Scan(&text); err != nil {
			return err
		}
		if text != last {
			seen.times = append(seen.times, time.Now())
			seen.texts = append(seen.texts, text)
			last = text
		}
		return nil
	}
	done := make(chan error)
	go func() { done <- work() }()
	for {
		select {
		case err := <-done:
			err = errors.Join(err, poll())
			return seen, err
		case <-time.After(time.Millisecond):
		}
		if err := poll(); err != nil {
			return seen, errors.Join(err, <-done)
		}
	}
}
