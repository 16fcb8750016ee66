package multijoin

import (
	"fmt"
	"maps"
	"math/big"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/util/zipf"
)

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// A workload has records with three attributes: two keys, and a decimal number.
type workload struct {
	conditions []Condition
	streams    [][]Record
	disorder   Time
}

func randomWorkload(r *rand.Rand, seed uint64) workload {
	w := workload{disorder: pick[Time](r, 0, 5, 60)}
	n := pick(r, 2, 2, 3, 3, 4, 5)
	records := 20 + r.IntN(230)
	bands := pick(r, 0, 0, 0.5, 1)
	for s := 1; s < n; s++ {
		c := Condition{Before: pick[Time](r, 0, 10, 80), After: pick[Time](r, 0, 3, 40, 1000), Left: r.IntN(3) == 0}
		if r.Float64() < bands {
			c.Band = &Band{Pair{2, r.IntN(s), 2}, pick(r, "0", "0.1", "0.3", "1e0")}
			c.Left = c.Left && r.IntN(2) == 0
		}
		for len(c.Key) < pick(r, 1, 1, 1, 2) && (c.Band == nil || r.IntN(4) == 0) {
			c.Key = append(c.Key, Pair{r.IntN(2), r.IntN(s), r.IntN(2)})
		}
		w.conditions = append(w.conditions, c)
	}
	keys := zipf.New(int64(records*n/pick(r, 4, 12)), pick(r, 0, 0.5, 3.5/float64(n)), seed)
	for range n {
		var stream []Record
		for i := range records {
			number := float64(r.IntN(2*records)+i) / 10
			attrs := []string{fmt.Sprint(keys.Next()), fmt.Sprint(keys.Next()), fmt.Sprintf(pick(r, "%.1f", "%.1f", "%.25f"), number-20)}
			if r.IntN(10) == 0 {
				attrs[r.IntN(3)] = ""
			}
			stream = append(stream, Record{ID: uint64(i), Time: Time(i) + Time(r.Int64N(int64(w.disorder)+1)), Attrs: attrs, Payload: fmt.Sprint("p", i)})
		}
		w.streams = append(w.streams, stream)
	}
	return w
}

func (c Condition) holds(earlier []*Record, own *Record) bool {
	attrs := func(p Pair) (a, b string, ok bool) {
		if earlier[p.Stream] == nil {
			return "", "", false
		}
		a = own.Attrs[p.Own]
		b = earlier[p.Stream].Attrs[p.Other]
		return a, b, a != "" && b != ""
	}
	if own.Time < earlier[0].Time-c.Before || own.Time > earlier[0].Time+c.After {
		return false
	}
	for _, p := range c.Key {
		if a, b, ok := attrs(p); !ok || a != b {
			return false
		}
	}
	if c.Band == nil {
		return true
	}
	a, b, ok := attrs(c.Band.Pair)
	if !ok {
		return false
	}
	difference := new(big.Rat).Sub(rational(a), rational(b))
	return difference.Abs(difference).Cmp(rational(c.Band.Distance)) <= 0
}

var rationals = map[string]*big.Rat{}

func rational(s string) *big.Rat {
	if rationals[s] == nil {
		rationals[s], _ = new(big.Rat).SetString(s)
	}
	return rationals[s]
}

// An id names a result by its records, each counted from 1.
type id [5]uint64

// nestedLoop is the oracle. It joins so many records of each stream, and leaves out the unmatched results
// whose windows the watermarks have not closed. It gives up if there are too many results for a quick test.
func (w workload) nestedLoop(read []int, watermarks []Time) (results map[id]Time, ok bool) {
	results, budget := map[id]Time{}, 2500
	var extend func(members []*Record)
	extend = func(members []*Record) {
		s := len(members)
		budget--
		if budget < 0 {
			return
		}
		if s == len(w.streams) {
			var result id
			for i, m := range members {
				if m != nil {
					result[i] = m.ID + 1
				}
			}
			results[result] = members[0].Time
			return
		}
		c := w.conditions[s-1]
		matched := false
		for i := range read[s] {
			if own := &w.streams[s][i]; c.holds(members, own) {
				matched = true
				extend(append(members, own))
			}
		}
		if c.Left && !matched && members[0].Time+c.After < watermarks[s] {
			extend(append(members, nil))
		}
	}
	for i := range read[0] {
		extend([]*Record{&w.streams[0][i]})
	}
	return results, budget >= 0
}

func randomSettings(r *rand.Rand) Settings {
	return Settings{
		Memory: pick[int64](r, 4<<10, 16<<10, 40<<10, 1<<20), Policy: pick(r, AdaptiveGlobal, EarlyFlush, Productivity),
		FlushAt: pick(r, 0.5, 0.9, 1), FlushSize: pick(r, 0.05, 0.3),
	}
}

func TestEqualsNestedLoopJoin(t *testing.T) {
	covered := map[string]int64{}
	for seed := range uint64(300) {
		r := rand.New(rand.NewPCG(seed, 0))
		w := randomWorkload(r, seed)
		all := slices.Repeat([]int{len(w.streams[0])}, len(w.streams))
		end := slices.Repeat([]Time{MaxTime}, len(w.streams))
		if want, ok := w.nestedLoop(all, end); ok {
			t.Run(fmt.Sprint(seed), func(t *testing.T) { w.check(t, r, want, covered) })
		}
	}
	t.Log(covered)
	for _, path := range []string{"on arrival", "from disk", "unmatched", "band from disk", "MINER from disk", "interrupted", "flushed in a merge"} {
		if covered[path] == 0 {
			t.Errorf("no workload had the case %q", path)
		}
	}
}

func (w workload) check(t *testing.T, r *rand.Rand, want map[id]Time, covered map[string]int64) {
	got := map[id]Time{}
	now := time.Unix(1, 0)
	dir := t.TempDir()
	horizon := MinTime
	j, err := New(w.conditions, func(at Time, parts []Part) error {
		var result id
		for i, p := range parts {
			if p.Present {
				result[i] = p.ID + 1
				if p.Payload != fmt.Sprint("p", p.ID) {
					return fmt.Errorf("record %d has the payload %q", p.ID, p.Payload)
				}
			}
		}
		wanted, right := want[result]
		if _, again := got[result]; again || !right || at != wanted || at < horizon {
			return fmt.Errorf("%v at %d: repeated %v, right %v, horizon %d", result, at, again, right, horizon)
		}
		got[result] = at
		return nil
	}, randomSettings(r), Options{
		Dir: dir, now: func() time.Time { return now }, Buffer: pick(r, 0, 1000), MaxDelay: pick(r, time.Second, time.Hour), Maintenance: pick(r, EWMA, Recent, Average),
	})
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("%v\n%+v", err, w.conditions)
		}
	}
	must(err)
	j.workPerStep, j.mostRuns = pick(r, 1, 50, 2000), pick(r, 1, 3, 24)

	read := make([]int, len(w.streams))
	watermarks := slices.Repeat([]Time{MinTime}, len(w.streams))
	checks := 1
	for slices.Min(read) < len(w.streams[0]) {
		s := r.IntN(len(read))
		batched := r.IntN(2) == 0
		var batch Batch
		for end := min(len(w.streams[s]), read[s]+1+r.IntN(12)); read[s] < end; read[s]++ {
			if j.current != nil {
				covered["interrupted"]++
				covered["flushed in a merge"] += int64(min(1, j.current.flushed))
			}
			if batched {
				batch.Append(w.streams[s][read[s]])
			} else {
				must(j.Add(s, w.streams[s][read[s]]))
			}
		}
		must(j.AddBatch(s, &batch))
		watermarks[s] = Time(read[s])
		if r.IntN(3) > 0 {
			must(j.Advance(watermarks))
		}
		now = now.Add(pick(r, 0, 10*time.Millisecond, 300*time.Millisecond, time.Minute/time.Duration(1+r.IntN(3000))))
		for steps, next := r.IntN(8), Yield; next == Block || next == Yield && steps > 0; steps-- {
			next, err = j.Merge(pick(r, 0, 0, 0, 10))
			must(err)
		}
		horizon = j.Horizon()
		switch r.IntN(40) {
		case 0:
			must(j.Tune(randomSettings(r)))
		case 1:
			checks--
			if checks >= 0 {
				must(j.Advance(watermarks))
				must(j.Settle())
				if sofar, _ := w.nestedLoop(read, watermarks); !maps.Equal(got, sofar) || !j.Settled() {
					t.Fatalf("settled at %v with %d results, want %d\n%+v", read, len(got), len(sofar), w.conditions)
				}
			}
		}
	}
	must(j.Advance(slices.Repeat([]Time{MaxTime}, len(read))))
	must(j.Settle())
	if len(got) != len(want) {
		t.Fatalf("%d results, want %d\n%+v", len(got), len(want), w.conditions)
	}
	for len(j.flushes) > 0 {
		j.collect(true)
	}
	must(j.Advance(watermarks))
	if j.resident != 0 || j.overhead != 0 || j.diskBytes != 0 {
		t.Errorf("after the end, %d + %d bytes are in memory and %d on disk", j.resident, j.overhead, j.diskBytes)
	}
	for _, op := range j.operators {
		covered["on arrival"] += op.onArrival
		covered["unmatched"] += op.unmatched
		covered[map[bool]string{false: "from disk", true: "band from disk"}[op.banded]] += op.fromDisk
		covered["MINER from disk"] += op.fromDisk * int64(min(1, len(op.inputs)-2))
	}
	must(j.Close())
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("Close has left %v", left)
	}
}
