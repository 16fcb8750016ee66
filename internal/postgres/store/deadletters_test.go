package store_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// addLetters writes dead letters in the order of a query, which gives the partition, offset, reason, value and headers.
func addLetters(t *testing.T, url, query string) {
	t.Helper()
	sandboxtest.Exec(t, url, `
		insert into enrichd.dead_letters
			(pipeline, stream, topic, kafka_partition, kafka_offset, reason, value, headers, detail)
		select 'test', 's', 'in', p, o, r, v::bytea, h::jsonb, '' from (`+query+`) q(p, o, r, v, h)`)
}

func TestAPageLeavesOutLargeHeaders(t *testing.T) {
	url := database(t, plainTable)
	w := newWriter(t, url)
	const frame = len(`{"h": ""}`)
	addLetters(t, url, fmt.Sprintf(`select 0, n, 'no_match', '', jsonb_build_object('h', repeat('x', n - %d))
		from unnest('{900000,100000,4097,4096}'::int[]) n`, frame))
	page, err := w.DeadLetters(t.Context(), status.DeadLetterQuery{Limit: 10})
	must(t, err)
	var sizes []int
	for _, l := range page {
		sizes = append(sizes, len(l.Headers))
	}
	if got := fmt.Sprint(sizes); got != "[4096 0 0 0]" {
		t.Errorf("the headers have %s bytes", got)
	}
}

func TestRequestsLeaveConnectionsForCommits(t *testing.T) {
	url := database(t, plainTable)
	w := newWriter(t, url)
	lease := w.claim(0)
	lock, err := pgx.Connect(t.Context(), url)
	must(t, err)
	_, err = lock.Exec(t.Context(), "begin; lock enrichd.dead_letters")
	must(t, err)
	var requests errgroup.Group
	for range 4 {
		requests.Go(func() error {
			_, err := w.DeadLetters(t.Context(), status.DeadLetterQuery{Limit: 1})
			return err
		})
		requests.Go(func() error {
			_, err := w.Replay(t.Context(), isIn, false, status.ReplayQuery{}, time.Time{})
			return err
		})
	}
	const blocked = "select count(*) from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'"
	eventually(t, "a request waits for the lock", func() bool { return sandboxtest.Query(t, url, blocked) != "0" })
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	if _, err := w.DeadLetters(ctx, status.DeadLetterQuery{Limit: 1}); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a request that never has its turn gives %v", err)
	}
	sandboxtest.Want(t, url, blocked, "1")
	if !t.Failed() {
		w.commit(w.chunk(lease, 0, "7"))
		sandboxtest.Want(t, url, loaded, "7")
	}
	must(t, lock.Close(t.Context()))
	must(t, requests.Wait())
}

func TestAnyDeadLetterCanBeStored(t *testing.T) {
	cluster := sandboxtest.Postgres(t)
	for encoding, text := range map[string]string{"UTF8": "5 €|5 €", "LATIN1": `5 \u20ac|5 \u20ac`} {
		sandboxtest.Exec(t, cluster.URL(), fmt.Sprintf(`create database %q encoding '%[1]s' template template0`, encoding))
		url := strings.Replace(cluster.URL(), "/postgres?", "/"+encoding+"?", 1)
		sandboxtest.Exec(t, url, plainTable)
		w := newWriter(t, url)
		chunk := w.chunk(w.claim(0), 0, "1")
		for _, timestamp := range []int64{-1, 1.7e15, 1.7e18, math.MaxInt64, math.MinInt64} {
			message := deadletter.Message{Timestamp: timestamp, Value: []byte("€"), Headers: `{"price":"5 €"}`}
			chunk.Dead = append(chunk.Dead, deadletter.Letter{
				Cause:    *deadletter.Because(deadletter.NoMatch, "5 €"),
				Envelope: deadletter.Envelope{Message: message},
			})
		}
		w.commit(chunk)
		const stored = `select count(*), key, value, detail, headers->>'price'
			from enrichd.dead_letters group by 2, 3, 4, 5`
		sandboxtest.Want(t, url, stored, `5|NULL|\xe282ac|`+text)
	}
}
