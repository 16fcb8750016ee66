package hybridjoin_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/util/zipf"
)

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func randomSettings(r *rand.Rand) hybridjoin.Settings {
	return hybridjoin.Settings{
		HotBytes:     pick[int64](r, 0, 1000, 20_000, 1<<20),
		WaitingBytes: pick[int64](r, 1, 2000, 50_000, 1<<20),
		Probe:        pick(r, hybridjoin.Keys, hybridjoin.Range),
		ProbeRows:    pick(r, 1, 2, 7, 100, 5000),
		Probes:       pick(r, 1, 2, 8),
	}
}

// randomRows gives some of the keys from 1 on one row, some several, and the rest none.
func randomRows(r *rand.Rand, keys int) (rows []row) {
	missing := pick(r, 0, 0.1, 0.9, 1)
	for k := range keys {
		if r.Float64() < missing {
			continue
		}
		for n := range pick(r, 1, 1, 1, 1, 2, 5, 30) {
			data := strings.Repeat(fmt.Sprint(k, "/", n), pick(r, 0, 1, 1, 30))
			rows = append(rows, row{fmt.Sprint(k + 1), data})
		}
	}
	return rows
}

// nestedLoop is the oracle.
func nestedLoop(rows []row, key string, maxRows int) string {
	if isBad(key) {
		return fmt.Sprintf("error: %v: %s", hybridjoin.ErrBadKey, key)
	}
	var all []string
	for _, r := range rows {
		if r.key == key {
			all = append(all, r.data)
		}
	}
	if len(all) > maxRows {
		return "error: " + hybridjoin.ErrTooManyRows.Error()
	}
	slices.Sort(all)
	return fmt.Sprintf("%q", all)
}

func TestEqualsNestedLoopJoin(t *testing.T) {
	var seen hybridjoin.Stats
	failed := 0
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 0))
		keys := pick(r, 1, 20, 400)
		rows := randomRows(r, keys)
		var table *table
		var master hybridjoin.Master
		switch seed % 4 {
		case 0:
			table = newTable(seed, strings.Compare, rows)
			master = table
		case 1: // like collated text, whose order Go does not know
			table = newTable(seed, func(a, b string) int { return strings.Compare(b, a) }, rows)
			master = rangedTable{table, false}
		default:
			table = newTable(seed, strings.Compare, rows)
			master = rangedTable{table, true}
		}
		table.failures = pick(r, 0, 0.3)

		stream := make([]string, 1+r.IntN(1500))
		draw := zipf.NewScattered(int64(keys), pick(r, 0, 0.5, 1, 1.5), seed)
		for i := range stream {
			// A bad key is one that no range would hold, as is so for a value that the key's type cannot read.
			stream[i] = fmt.Sprint(draw.Next())
			if seed%4 == 0 && r.IntN(50) == 0 {
				stream[i] = "bad" + stream[i]
			}
		}
		options := hybridjoin.Options{
			MaxAge:      pick(r, 0, time.Millisecond, time.Hour),
			MaxRows:     pick(r, 20, 1000),
			BufferBytes: pick(r, 100, 2000, 1<<20),
			Retry:       func(context.Context, error, int) error { return nil },
		}
		got, stats := joinAll(t, r, master, stream, options)
		for i, key := range stream {
			if want := nestedLoop(rows, key, options.MaxRows); len(got[i]) != 1 || got[i][0] != want {
				t.Fatalf("seed %d: tuple %d with key %s gave %v, want %s once", seed, i, key, got[i], want)
			}
		}
		sum := stats.Hits + stats.Keys.Released + stats.Range.Released
		if sum != int64(len(stream)) || stats.WaitingBytes != 0 {
			t.Fatalf("seed %d: of %d tuples, the totals account for %d, and %d bytes wait",
				seed, len(stream), sum, stats.WaitingBytes)
		}
		seen.Hits += stats.Hits
		seen.Keys.Probes += stats.Keys.Probes
		seen.Range.Probes += stats.Range.Probes
		failed += table.failed
	}
	if min(seen.Hits, seen.Keys.Probes, seen.Range.Probes) == 0 || failed == 0 {
		t.Fatalf("not every path ran: %+v, %d failed probes", seen, failed)
	}
}

// joinAll adds the stream in bursts, changes the settings now and then, and returns what each tuple was emitted with.
func joinAll(
	t *testing.T, r *rand.Rand, master hybridjoin.Master, stream []string, options hybridjoin.Options,
) ([][]string, hybridjoin.Stats) {
	got := make([][]string, len(stream))
	emit := func(i int, rows hybridjoin.Rows) { got[i] = append(got[i], describe(rows)) }
	join := hybridjoin.New(master, emit, randomSettings(r), options)
	defer join.Close()
	for next, more := 0, false; next < len(stream) || more; {
		if next < len(stream) && !join.Full() {
			join.Add(func(yield func(string, int) bool) {
				for end := min(len(stream), next+1+r.IntN(60)); next < end && yield(stream[next], next); {
					next++
				}
			})
			join.Dispatch(r.IntN(4) == 0)
			more = true
			switch r.IntN(20) {
			case 0:
				join.Tune(randomSettings(r))
			case 1:
				join.Invalidate()
			}
			if r.IntN(3) > 0 {
				continue
			}
		}
		var err error
		if more, err = join.Wait(t.Context(), false); err != nil {
			t.Fatal(err)
		}
	}
	return got, join.Stats()
}
