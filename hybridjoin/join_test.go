package hybridjoin_test

import (
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
)

func drain[T any](t *testing.T, join *hybridjoin.Join[T]) {
	t.Helper()
	for more := true; more; {
		var err error
		if more, err = join.Wait(t.Context(), true); err != nil {
			t.Fatal(err)
		}
	}
}

// A change that races with a probe must reach the tuples that come after it, from H_S and from H_R.
func TestRowsAreNeverTooOld(t *testing.T) {
	for _, kind := range []hybridjoin.ProbeKind{hybridjoin.Keys, hybridjoin.Range} {
		for _, byAge := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s, by age %v", kind, byAge), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { changeDuringAProbe(t, kind, byAge) })
			})
		}
	}
}

// changeDuringAProbe runs on the clock of synctest, which moves only when it sleeps.
func changeDuringAProbe(t *testing.T, kind hybridjoin.ProbeKind, byAge bool) {
	table := newTable(0, strings.Compare, []row{{"a", "old"}, {"b", "old"}})
	table.gate = make(chan struct{})
	got := map[string]string{}
	emit := func(name string, rows hybridjoin.Rows) { got[name] = describe(rows) }
	settings := hybridjoin.Settings{HotBytes: 1 << 20, WaitingBytes: 1 << 20, Probe: kind, ProbeRows: 10}
	options := hybridjoin.Options{MaxAge: time.Hour}
	join := hybridjoin.New(rangedTable{table, true}, emit, settings, options)
	defer join.Close()

	join.Add(one("a", "before"))
	join.Dispatch(true)
	<-table.gate // the probe has read the old rows
	table.rows[0].data = "new"
	table.rows[1].data = "new"
	if byAge {
		time.Sleep(2 * options.MaxAge)
	} else {
		join.Invalidate()
	}
	join.Add(one("a", "same key"))
	join.Add(one("b", "in the range"))
	table.gate <- struct{}{}
	<-join.Ready()
	table.gate = nil
	if err := join.Collect(); err != nil {
		t.Fatal(err)
	}
	synctest.Wait() // the old row has landed in H_R
	join.Add(one("a", "later"))
	drain(t, join)
	if want := `map[before:["old"] in the range:["new"] later:["new"] same key:["new"]]`; fmt.Sprint(got) != want {
		t.Errorf("got %v, want %s", got, want)
	}
}

func TestATinyHSStillReadsRanges(t *testing.T) {
	master := rangedTable{newTable(0, strings.Compare, []row{{"a", "1"}, {"b", "2"}}), true}
	settings := hybridjoin.Settings{WaitingBytes: 1 << 10, Probe: hybridjoin.Range, ProbeRows: 10}
	join := hybridjoin.New(master, func(string, hybridjoin.Rows) {}, settings, hybridjoin.Options{})
	defer join.Close()
	join.Hold(256 << 10) // the batch of the tuple
	join.Add(one("a", "a"))
	drain(t, join)
	if s := join.Stats(); s.Range.Probes != 1 || s.Keys.Probes != 0 {
		t.Errorf("%d ranges and %d probes for keys, want one range", s.Range.Probes, s.Keys.Probes)
	}
}

func TestOldestKeysGoFirst(t *testing.T) {
	var order []string
	emit := func(key string, _ hybridjoin.Rows) { order = append(order, key) }
	settings := hybridjoin.Settings{WaitingBytes: 1 << 20, ProbeRows: 2}
	join := hybridjoin.New(newTable(0, strings.Compare, nil), emit, settings, hybridjoin.Options{})
	defer join.Close()
	for _, key := range []string{"z", "y", "c", "z", "d", "a"} {
		join.Add(one(key, key))
	}
	drain(t, join)
	if want := []string{"y", "z", "z", "c", "d", "a"}; !slices.Equal(order, want) {
		t.Errorf("got %v, want %v", order, want)
	}
}

func TestOneRangeResolvesTheMissingKeysInIt(t *testing.T) {
	master := rangedTable{newTable(0, strings.Compare, []row{{"b", ""}, {"e", ""}}), true}
	join := hybridjoin.New(master, func(int, hybridjoin.Rows) {},
		hybridjoin.Settings{WaitingBytes: 1 << 20, Probe: hybridjoin.Range, ProbeRows: 10}, hybridjoin.Options{})
	defer join.Close()
	for i, key := range []string{"a", "b", "c", "d", "z"} {
		join.Add(one(key, i))
	}
	drain(t, join)
	if got := join.Stats().Range; got.Probes != 1 || got.Released != 5 {
		t.Errorf("got %+v, want 5 tuples from 1 probe", got)
	}
}

func TestFailureWithoutRetryIsFinal(t *testing.T) {
	table := newTable(0, strings.Compare, nil)
	table.failures = 1
	emit := func(int, hybridjoin.Rows) { t.Error("an outage was taken for a miss") }
	join := hybridjoin.New(table, emit, hybridjoin.Settings{}, hybridjoin.Options{})
	defer join.Close()
	join.Add(one("a", 0))
	if _, err := join.Wait(t.Context(), true); !errors.Is(err, errOutage) {
		t.Errorf("got %v, want the master's error", err)
	}
}

func heap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestMemoryIsCountedInRealBytes(t *testing.T) {
	rows := make([]row, 120_000)
	for i := range rows {
		rows[i] = row{fmt.Sprintf("%08d", i), "a row of some thirty bytes......"}
	}
	settings := hybridjoin.Settings{WaitingBytes: 1, ProbeRows: 5000}
	master := newTable(0, strings.Compare, rows)
	join := hybridjoin.New(master, func(int, hybridjoin.Rows) {}, settings, hybridjoin.Options{MaxAge: time.Hour})
	defer join.Close()
	base := heap()
	add := func(rows []row) {
		join.Add(func(yield func(string, int) bool) {
			for i := 0; i < len(rows) && yield(rows[i].key, i); {
				i++
			}
		})
	}
	check := func(what string, counted int64) {
		t.Helper()
		actual := heap() - base
		t.Logf("%s: counted %d, on the heap %d", what, counted, actual)
		if actual > counted*5/4+1<<20 || actual < counted/2-1<<20 { // maps without evictions are fuller
			t.Errorf("%s: counted %d bytes, but the heap has %d", what, counted, actual)
		}
	}
	add(rows)
	check("H_S", join.Stats().WaitingBytes)
	drain(t, join)
	for _, settings.HotBytes = range []int64{10 << 20, 16 << 20, 4 << 20, 0} {
		join.Tune(settings)
		if err := join.Collect(); err != nil {
			t.Fatal(err)
		}
		for part := range slices.Chunk(rows, 5000) {
			add(part)
			drain(t, join)
		}
		check("H_R", settings.HotBytes)
	}
}

// A key is probed for twice when the first probe has grown too old.
// If that one overflows, the two must not meet in the queue.
func TestOverflowOfAProbeThatWasReplaced(t *testing.T) {
	table := newTable(0, strings.Compare, []row{{"a", strings.Repeat("x", 300)}, {"b", "y"}})
	table.gate = make(chan struct{})
	emitted := 0
	emit := func(_ int, rows hybridjoin.Rows) {
		emitted++
		if rows.Empty() {
			t.Error("a key with a row was a miss")
		}
	}
	settings := hybridjoin.Settings{WaitingBytes: 1 << 20, ProbeRows: 10}
	join := hybridjoin.New(table, emit, settings, hybridjoin.Options{MaxAge: time.Hour, BufferBytes: 300})
	defer join.Close()
	join.Add(maps.All(map[string]int{"a": 0, "b": 1}))
	join.Dispatch(true)
	<-table.gate
	join.Invalidate()
	join.Add(one("a", 2))
	table.gate <- struct{}{}
	<-join.Ready()
	table.gate = nil
	if err := join.Collect(); err != nil || join.Queued() != 2 {
		t.Fatalf("%d keys are queued (%v), want 2", join.Queued(), err)
	}
	drain(t, join)
	if emitted != 3 {
		t.Errorf("%d tuples were emitted, want 3", emitted)
	}
}

func TestEmittedRowsDoNotKeepTheirRange(t *testing.T) {
	rows := make([]row, 200_000)
	data := strings.Repeat("x", 200)
	for i := range rows {
		rows[i] = row{fmt.Sprintf("%08d", i), data}
	}
	var kept []hybridjoin.Rows
	emit := func(_ int, rows hybridjoin.Rows) { kept = append(kept, rows) }
	settings := hybridjoin.Settings{WaitingBytes: 1 << 20, Probe: hybridjoin.Range, ProbeRows: 500}
	join := hybridjoin.New(rangedTable{newTable(0, strings.Compare, rows), true}, emit, settings, hybridjoin.Options{})
	defer join.Close()
	base := heap()
	for i := 0; i < len(rows); i += 1000 {
		join.Add(one(rows[i].key, i))
	}
	drain(t, join)
	if grown := heap() - base; grown > 2<<20 || len(kept) != 200 {
		t.Errorf("%d rows of 200 bytes keep %d bytes", len(kept), grown)
	}
	runtime.KeepAlive(kept)
	runtime.KeepAlive(rows)
}
