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
			format := pick(r, "%.1f", "%.1f", "%.25f")
			attrs := []string{fmt.Sprint(keys.Next()), fmt.Sprint(keys.Next()), fmt.Sprintf(format, number-20)}
			if r.IntN(10) == 0 {
				attrs[r.IntN(3)] = ""
			}
			at := Time(i) + Time(r.Int64N(int64(w.disorder)+1))
			stream = append(stream, Record{ID: uint64(i), Time: at, Attrs: attrs, Payload: fmt.Sprint("p", i)})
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
	results = map[id]Time{}
	budget := 2500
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
		Memory:    pick[int64](r, 4<<10, 16<<10, 40<<10, 1<<20),
		Policy:    pick(r, AdaptiveGlobal, EarlyFlush, Productivity),
		FlushAt:   pick(r, 0.5, 0.9, 1),
		FlushSize: pick(r, 0.05, 0.3),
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
			t.Run(fmt.Sprint(seed), func(t *testing.T) { newTrial(t, r, w, want, covered).play() })
		}
	}
	t.Log(covered)
	for _, path := range []string{
		"on arrival", "from disk", "unmatched", "band from disk", "MINER from disk", "interrupted", "flushed in a merge",
	} {
		if covered[path] == 0 {
			t.Errorf("no workload had the case %q", path)
		}
	}
}

// A trial takes a workload through a Join with random settings and timing, and compares the results with the oracle's.
type trial struct {
	workload
	t       *testing.T
	random  *rand.Rand
	join    *Join
	dir     string
	now     time.Time
	covered map[string]int64 // how often each path was taken

	read       []int // records, by stream
	watermarks []Time
	horizon    Time // the last that the Join has reported
	got, want  map[id]Time
}

func newTrial(t *testing.T, r *rand.Rand, w workload, want map[id]Time, covered map[string]int64) *trial {
	tr := &trial{
		workload:   w,
		t:          t,
		random:     r,
		dir:        t.TempDir(),
		now:        time.Unix(1, 0),
		covered:    covered,
		read:       make([]int, len(w.streams)),
		watermarks: slices.Repeat([]Time{MinTime}, len(w.streams)),
		horizon:    MinTime,
		got:        map[id]Time{},
		want:       want,
	}
	j, err := New(w.conditions, tr.emit, randomSettings(r), Options{
		Dir:         tr.dir,
		now:         func() time.Time { return tr.now },
		Buffer:      pick(r, 0, 1000),
		MaxDelay:    pick(r, time.Second, time.Hour),
		Maintenance: pick(r, EWMA, Recent, Average),
	})
	tr.must(err)
	t.Cleanup(func() { tr.must(j.Close()) })
	j.workPerStep = pick(r, 1, 50, 2000)
	j.maxRuns = pick(r, 1, 3, 24)
	tr.join = j
	return tr
}

func (tr *trial) must(err error) {
	tr.t.Helper()
	if err != nil {
		tr.t.Fatalf("%v\n%+v", err, tr.conditions)
	}
}

func (tr *trial) emit(at Time, parts []Part) error {
	var result id
	for i, p := range parts {
		if p.Present {
			result[i] = p.ID + 1
			if p.Payload != fmt.Sprint("p", p.ID) {
				return fmt.Errorf("record %d has the payload %q", p.ID, p.Payload)
			}
		}
	}
	wantAt, wanted := tr.want[result]
	right := wanted && at == wantAt
	_, repeated := tr.got[result]
	if repeated || !right || at < tr.horizon {
		return fmt.Errorf("%v at %d: repeated %v, right %v, horizon %d", result, at, repeated, right, tr.horizon)
	}
	tr.got[result] = at
	return nil
}

func (tr *trial) play() {
	r := tr.random
	checkedMidway := false
	for slices.Min(tr.read) < len(tr.streams[0]) {
		tr.addSome()
		if r.IntN(3) > 0 {
			tr.must(tr.join.Advance(tr.watermarks))
		}
		tr.mergeSome()
		switch r.IntN(40) {
		case 0:
			tr.must(tr.join.Tune(randomSettings(r)))
		case 1:
			if !checkedMidway { // only once, since the oracle is slow
				tr.checkMidway()
				checkedMidway = true
			}
		}
	}
	tr.checkEnd()
	tr.noteCoverage()
	tr.must(tr.join.Close())
	if left, _ := os.ReadDir(tr.dir); len(left) > 0 {
		tr.t.Errorf("Close has left %v", left)
	}
}

// addSome adds the next few records of one stream, one by one or as a batch.
func (tr *trial) addSome() {
	j := tr.join
	s := tr.random.IntN(len(tr.streams))
	batched := tr.random.IntN(2) == 0
	end := min(len(tr.streams[s]), tr.read[s]+1+tr.random.IntN(12))
	var batch Batch
	for _, record := range tr.streams[s][tr.read[s]:end] {
		if j.current != nil {
			tr.covered["interrupted"]++
			tr.covered["flushed in a merge"] += int64(min(1, j.current.flushed))
		}
		if batched {
			batch.Append(record)
		} else {
			tr.must(j.Add(s, record))
		}
	}
	tr.must(j.AddBatch(s, &batch))
	tr.read[s] = end
	tr.watermarks[s] = Time(end)
}

// mergeSome lets time pass, and gives the state manager a few turns, or as many as it blocks for.
func (tr *trial) mergeSome() {
	r := tr.random
	upToAMinute := time.Minute / time.Duration(1+r.IntN(3000))
	tr.now = tr.now.Add(pick(r, 0, 10*time.Millisecond, 300*time.Millisecond, upToAMinute))
	next := Yield
	for turns := r.IntN(8); next == Block || next == Yield && turns > 0; turns-- {
		var err error
		next, err = tr.join.Merge(pick(r, 0, 0, 0, 10))
		tr.must(err)
	}
	tr.horizon = tr.join.Horizon()
}

// checkMidway checks that a settled Join has emitted all results of the records so far.
func (tr *trial) checkMidway() {
	tr.must(tr.join.Advance(tr.watermarks))
	tr.must(tr.join.Settle())
	want, _ := tr.nestedLoop(tr.read, tr.watermarks)
	if !maps.Equal(tr.got, want) || !tr.join.Settled() {
		tr.t.Fatalf("settled at %v with %d results, want %d\n%+v", tr.read, len(tr.got), len(want), tr.conditions)
	}
}

// checkEnd closes all windows, and checks that every result has come and that no state is left.
func (tr *trial) checkEnd() {
	j := tr.join
	tr.must(j.Advance(slices.Repeat([]Time{MaxTime}, len(tr.streams))))
	tr.must(j.Settle())
	if len(tr.got) != len(tr.want) {
		tr.t.Fatalf("%d results, want %d\n%+v", len(tr.got), len(tr.want), tr.conditions)
	}
	for len(j.flushes) > 0 {
		j.collect(true)
	}
	tr.must(j.Advance(tr.watermarks))
	if j.resident != 0 || j.overhead != 0 || j.diskBytes != 0 {
		tr.t.Errorf("after the end, %d + %d bytes are in memory and %d on disk", j.resident, j.overhead, j.diskBytes)
	}
}

func (tr *trial) noteCoverage() {
	for _, op := range tr.join.operators {
		tr.covered["on arrival"] += op.onArrival
		tr.covered["unmatched"] += op.unmatched
		if op.banded {
			tr.covered["band from disk"] += op.fromDisk
		} else {
			tr.covered["from disk"] += op.fromDisk
		}
		if len(op.inputs) > 2 {
			tr.covered["MINER from disk"] += op.fromDisk
		}
	}
}
