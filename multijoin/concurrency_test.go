package multijoin

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"

	"go.uber.org/goleak"
)

// These tests are meant for the race detector as much as for their own assertions.

func TestOtherGoroutinesReadStatsAndFillBatchesWhileAJoinSpillsAndMerges(t *testing.T) {
	const window = 1500
	equal := Condition{Key: []Pair{{}}, Before: window, After: window}
	band := Condition{Band: &Band{Distance: "0.5"}, Before: window, After: window}
	leftEqual := equal
	leftEqual.Left = true
	leftBand := band
	leftBand.Left = true
	for name, conditions := range map[string][]Condition{
		"hash":  {equal, equal},
		"MINER": {band, band},
		"left":  {leftEqual, leftBand},
	} {
		t.Run(name, func(t *testing.T) {
			defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
			joinAmongOtherGoroutines(t, conditions)
		})
	}
}

const (
	feedBatches  = 40
	batchRecords = 100
	feedRecords  = feedBatches * batchRecords
)

func joinAmongOtherGoroutines(t *testing.T, conditions []Condition) {
	r := newRig(t, conditions, 64<<10, Options{})
	r.workPerStep = 50 // so that records arrive, and are flushed, in the middle of merges
	r.maxRuns = 3

	var others sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer others.Wait()
	defer stop()
	for range 2 {
		others.Go(func() { watchStats(ctx, t, r.Join) })
	}
	feeds := make([]chan *Batch, len(conditions)+1)
	for stream := range feeds {
		feeds[stream] = make(chan *Batch)
		others.Go(func() { fillBatches(ctx, stream, feeds[stream]) })
	}

	flushedInAMerge := false
	for batch := range feedBatches {
		for stream, feed := range feeds {
			r.must(r.AddBatch(stream, <-feed))
		}
		flushedInAMerge = flushedInAMerge || r.current != nil && r.current.flushed > 0
		r.must(r.Advance(slices.Repeat([]Time{Time((batch + 1) * batchRecords)}, len(feeds))))
		r.clock = r.clock.Add(r.options.MaxDelay / 20)
		for r.merge(0) == Block {
			r.Refresh()
		}
	}
	r.must(r.Advance(slices.Repeat([]Time{MaxTime}, len(feeds))))
	r.must(r.Settle())
	r.must(r.Close()) // while Stats is still being called

	r.wantResults(feedRecords)
	stats := r.Stats()
	if first := stats.Operators[0]; stats.SpilledBytes == 0 || first.FromDisk == 0 || !flushedInAMerge {
		t.Errorf("the disk was not used enough: %+v, flushed in a merge: %v", stats, flushedInAMerge)
	}
}

// fillBatches sends a stream in which each key occurs once. Each stream has the keys in an order of its own, so that
// many a record has been flushed by the time that its match comes.
func fillBatches(ctx context.Context, stream int, feed chan<- *Batch) {
	const shuffled = 1000 // keys in a row; less than the window
	for batch := range feedBatches {
		b := &Batch{}
		for i := batch * batchRecords; i < (batch+1)*batchRecords; i++ {
			key := i - i%shuffled + (i+300*stream)%shuffled
			b.Append(Record{ID: uint64(i), Time: Time(i), Attrs: []string{strconv.Itoa(key)}, Payload: padding})
		}
		select {
		case feed <- b:
		case <-ctx.Done():
			return
		}
	}
}

// watchStats reads every field of Stats again and again. What it has been given must not change, and totals only grow.
func watchStats(ctx context.Context, t *testing.T, j *Join) {
	last := j.Stats()
	for ctx.Err() == nil {
		copied := cloneStats(last)
		runtime.Gosched()
		next := j.Stats()
		if !reflect.DeepEqual(last, copied) {
			t.Errorf("Stats that were %+v have become %+v", copied, last)
			return
		}
		if next.SpilledBytes < last.SpilledBytes || next.Operators[0].Merges < last.Operators[0].Merges {
			t.Errorf("totals have gone back from %+v to %+v", last, next)
			return
		}
		last = next
	}
}

func cloneStats(s Stats) Stats {
	s.Operators = slices.Clone(s.Operators)
	for i := range s.Operators {
		s.Operators[i].Streams = slices.Clone(s.Operators[i].Streams)
	}
	return s
}

func TestCloseLeavesNoGoroutineBehind(t *testing.T) {
	// A merge is a coroutine, and so has a goroutine from the moment it is chosen.
	startMerge := func(r *rig) {
		r.workPerStep = 1
		r.fill(0, 500)
		r.toDisk()
		r.fill(1, 500)
		r.chooseLowest()
		if r.current == nil {
			r.t.Fatal("no merge has begun")
		}
	}
	for name, prepare := range map[string]func(*rig){
		"unused": func(*rig) {},
		"while runs are being written": func(r *rig) {
			r.fill(0, 500)
			r.flush(1 << 40)
		},
		"before a merge's first step": startMerge,
		"in the middle of a merge": func(r *rig) {
			startMerge(r)
			for len(r.results) == 0 {
				r.merge(0)
			}
			if r.current == nil {
				r.t.Fatal("the merge has ended")
			}
		},
		"after a failed write": func(r *rig) {
			r.must(os.WriteFile(r.options.Dir, nil, 0o600)) // a file where the folder should be made
			r.fill(0, 500)
			if r.Spill(1<<40) == nil {
				r.t.Fatal("the write has not failed")
			}
		},
		"after a failed emit": func(r *rig) {
			startMerge(r)
			refused := errors.New("refused")
			r.emit = func(Time, []Part) error { return refused }
			if err := r.Settle(); !errors.Is(err, refused) {
				r.t.Fatalf("got %v", err)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
			r := newRig(t, onKey(2, 10), 1<<20, Options{Dir: filepath.Join(t.TempDir(), "spill")})
			prepare(r)
			r.must(r.Close())
		})
	}
}
