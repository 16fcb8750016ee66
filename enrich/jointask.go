package enrich

import (
	"math"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/multijoin"
)

// A joinStep is what the source gives the join stage: records of one track, or none, and where all tracks then stand.
type joinStep struct {
	task    *joinTask
	track   int
	records *multijoin.Batch // from recordBatches
	marks   []replayPoint    // among the records, before each that takes event time well on
	clocks  []trackClock
	tasks   int  // that this instance has
	backlog int  // about how many records are still to come
	settle  bool // all has been read that is to be, so produce every result now
	end     bool // of a preview: no window stays open
}

var recordBatches = sync.Pool{New: func() any { return new(multijoin.Batch) }}

// A joinTask is the stream join of one task. The source makes it, and from its first step on the join stage owns it.
type joinTask struct {
	plan   *joinPlan
	id     int32
	lease  *store.Lease // nil in a preview
	slots  []int        // by track: its partition's place in the lease
	engine *multijoin.Join

	state    *joinState // the latest that has been passed on
	recovery *recovery  // nil once nothing that was committed before can come again
	clocks   []trackClock
	history  [][]replayPoint // by track: where a replay could start, oldest first
	changed  bool            // since the settled point

	out       *batch // the results so far
	arena     arena
	lastCount int // of the last batch that had any
	ids       []uint64
	readAt    time.Time
	emit      func(*batch) error
	perPass   int // bytes of results at which they are passed on

	usage         status.Task
	resultsBefore int64
	hasSpilled    bool

	replayFrom []atomic.Int64 // by track, for the source
}

func newJoinTask(plan *joinPlan, id int32, lease *store.Lease, state *joinState, recovery *recovery, slots []int) *joinTask {
	t := &joinTask{plan: plan, id: id, lease: lease, slots: slots, state: state, recovery: recovery, replayFrom: make([]atomic.Int64, len(state.Tracks))}
	for i, track := range state.Tracks {
		t.clocks = append(t.clocks, newTrackClock(track))
		t.history = append(t.history, []replayPoint{track.Replay})
		t.replayFrom[i].Store(track.Replay.Offset)
	}
	return t
}

func (t *joinTask) ended() bool { return t.lease != nil && t.lease.Ended() }

func (t *joinTask) close() error {
	if t.recovery != nil {
		t.recovery.ledger.Close()
	}
	if t.engine == nil {
		return nil
	}
	return t.engine.Close()
}

// take joins a step's records. The batch, which by now has only their dead letters, goes on ahead of
// their results: no result is ever committed before the checkpoint knows of its records and of any idleness.
func (t *joinTask) take(b *batch) error {
	step := b.step
	caughtUp := b.caughtUp
	t.clocks = step.clocks
	t.changed = true
	t.readAt = b.readAt
	if b.records != nil {
		t.remember(step.track, step.marks)
		if len(b.failed) == 0 {
			b.forgetRecords()
		}
	}
	b.step, b.caughtUp, b.join = nil, false, t.progress(false)
	if err := t.emit(b); err != nil {
		return err
	}
	if err := t.add(t.state.Tracks[step.track].Stream, step.records); err != nil {
		return err
	}
	watermarks := t.watermarks()
	if step.end {
		watermarks = slices.Repeat([]eventTime{multijoin.MaxTime}, len(watermarks))
	}
	err := t.engine.Advance(watermarks)
	if err == nil && step.settle {
		err = t.engine.Settle()
	}
	if err != nil {
		return err
	}
	return t.pass(caughtUp)
}

func (t *joinTask) add(stream int, records *multijoin.Batch) error {
	if records == nil {
		return nil
	}
	defer recordBatches.Put(records)
	defer records.Reset()
	if stream == 0 { // in a replay, what those would have to be joined with may not come again
		records.DropBefore(t.state.Horizon)
	}
	return t.engine.AddBatch(stream, records)
}

func (t *joinTask) watermarks() []eventTime {
	watermarks := slices.Repeat([]eventTime{multijoin.MaxTime}, len(t.plan.streams))
	for i, track := range t.state.Tracks {
		watermarks[track.Stream] = min(watermarks[track.Stream], t.clocks[i].watermark(t.plan.streams[track.Stream]))
	}
	for stream, w := range watermarks {
		if w == multijoin.MaxTime { // it has no partition here yet
			watermarks[stream] = multijoin.MinTime
		}
	}
	return watermarks
}

// remember notes where a track stands. Some dozens of points in a window are enough to bound a replay.
func (t *joinTask) remember(track int, marks []replayPoint) {
	const perWindow, most = 64, 4096
	points := t.history[track]
	if n := len(points); n > 1 && points[n-1].Latest-points[n-2].Latest <= t.plan.longest/perWindow {
		points = points[:n-1]
	}
	if len(points) >= most { // a watermark is stuck
		for i := range most / 2 {
			points[i] = points[2*i]
		}
		points = points[:most/2]
	}
	t.history[track] = append(append(points, marks...), replayPoint{t.clocks[track].point, t.clocks[track].latest})
}

// progress makes the next state. If it is settled, replays need no longer go back as far.
func (t *joinTask) progress(settled bool) *joinProgress {
	state := *t.state
	state.Tracks = slices.Clone(state.Tracks)
	if settled {
		state.Watermarks, state.Horizon = t.watermarks(), max(state.Horizon, t.engine.Horizon())
	}
	var offsets []int64
	for i := range state.Tracks {
		track := &state.Tracks[i]
		clock := &t.clocks[i]
		track.Read = point{max(track.Read.Offset, clock.Offset), max(track.Read.Time, clock.Time)}
		if settled {
			needed := state.Horizon - t.plan.streams[track.Stream].joined.before
			for len(t.history[i]) > 1 && t.history[i][1].Latest < needed {
				t.history[i] = t.history[i][1:]
			}
			track.Settled = clock.Offset
			track.Replay = t.history[i][0]
			t.replayFrom[i].Store(track.Replay.Offset)
		}
		track.Idle = clock.idle[sort.Search(len(clock.idle), func(i int) bool { return clock.idle[i].Offset >= track.Replay.Offset }):]
		for len(offsets) <= t.slots[i] {
			offsets = append(offsets, math.MaxInt64)
		}
		offsets[t.slots[i]] = min(offsets[t.slots[i]], track.Read.Offset)
	}
	t.state = &state
	return &joinProgress{plan: t.plan, task: t.id, state: t.state, offsets: offsets, settled: settled}
}

// result is the engine's output.
func (t *joinTask) result(base eventTime, parts []multijoin.Part) error {
	t.ids = t.ids[:0]
	for _, part := range parts {
		t.ids = append(t.ids, part.ID)
	}
	if t.recovery != nil {
		if committed, err := t.recovery.committed(base, t.ids); committed || err != nil {
			return err
		}
	}
	b := t.results()
	if b.count == 0 {
		t.reserve(b)
	}
	for _, part := range parts {
		var tuple value.Tuple
		if part.Payload != "" {
			tuple = t.arena.keep([]byte(part.Payload))
		}
		b.tuples = append(b.tuples, tuple)
	}
	b.recordOf = append(b.recordOf, int32(b.count))
	b.join.results = append(b.join.results, t.ids...)
	b.count++
	if t.arena.used+len(b.tuples)*(tupleHeader+8) < t.perPass {
		return nil
	}
	return t.flush(false)
}

func (t *joinTask) results() *batch {
	if t.out == nil {
		t.out = &batch{width: len(t.plan.streams), input: &input{lease: t.lease, readAt: t.readAt, join: &joinProgress{plan: t.plan, task: t.id}}}
	}
	return t.out
}

// reserve makes room for a few more results than the last batch had.
func (t *joinTask) reserve(b *batch) {
	n := t.lastCount + t.lastCount/8
	b.recordOf = make([]int32, 0, n)
	b.tuples = make([]value.Tuple, 0, n*b.width)
	b.join.results = make([]uint64, 0, n*b.width)
	t.arena = newArena(min(t.arena.used+t.arena.used/8, t.perPass))
}

func (t *joinTask) flush(caughtUp bool) error {
	b := t.results()
	t.out = nil
	b.to = b.count
	b.caughtUp = caughtUp
	if b.count > 0 {
		b.payload = t.arena.reserved
		t.lastCount = b.count
	}
	return t.emit(b)
}

// pass hands on the results so far, with a new settled point if there is one.
func (t *joinTask) pass(caughtUp bool) error {
	if t.changed && t.engine.Settled() && (t.recovery == nil || t.recovery.over(t.clocks)) {
		t.changed = false
		if t.recovery != nil {
			t.recovery.ledger.Close()
			t.recovery = nil
		}
		b := t.results()
		settled := t.progress(true)
		settled.results, b.join = b.join.results, settled
	} else if t.out == nil && !caughtUp {
		return nil
	}
	return t.flush(caughtUp)
}
