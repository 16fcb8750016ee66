package streamjoin

import (
	"slices"
	"sync/atomic"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/multijoin"
)

// A joiner is the stage's half of one task's join: its engine, and the checkpoint that follows the engine's progress.
// The order in which it passes things on is what recovery.go argues from.
type joiner struct {
	// These never change, and the source reads them too.
	plan  *plan.Join
	id    int32
	lease *store.Lease // nil in a preview
	slots []int        // by track: its partition's place in the lease

	// By track, the offset of its Rebuild point in the latest state that has been passed on. The source reads it. Any
	// state that lacks what the source then forgets comes later, and has a Rebuild point at least as far on.
	rebuildFrom []atomic.Int64

	started bool            // it has had a step
	engine  *multijoin.Join // nil with a single stream
	emit    func(*flow.Batch) error
	results resultBuffer
	ids     []uint64 // of one result

	dedupe    *multijoin.Dedupe // the stage's; nil if no stream has `dedupe`
	keySets   []keySet
	shownKeys []multijoin.OperatorStats // of those, as last measured

	state     *state     // the latest that has been passed on
	recovery  *recovery  // nil once nothing that was committed before can come again
	positions []position // as of the last step
	histories []history  // by track
	moved     bool       // a step has come since the settled point

	mostRefusals int // that the state lists for each track

	usage usage
}

func newJoiner(p *plan.Join, claim Claim, start *state, recovery *recovery) *joiner {
	j := &joiner{
		plan:         p,
		id:           claim.Task,
		lease:        claim.Lease,
		rebuildFrom:  make([]atomic.Int64, len(start.Tracks)),
		state:        start,
		recovery:     recovery,
		mostRefusals: mostRefusals / max(1, len(start.Tracks)),
	}
	for i, track := range start.Tracks {
		j.slots = append(j.slots, claim.Tracks[i].Slot)
		j.rebuildFrom[i].Store(track.Rebuild.Offset)
		j.positions = append(j.positions, startPosition(track))
		j.histories = append(j.histories, history{track.Rebuild})
	}
	return j
}

// newCheckpoint returns one that changes nothing.
func (j *joiner) newCheckpoint() checkpoint {
	return checkpoint{plan: j.plan, task: j.id, lease: j.lease}
}

func (j *joiner) ended() bool { return j.lease != nil && j.lease.Ended() }

func (j *joiner) rebuilding() bool { return j.recovery != nil && !j.recovery.caughtUp(j.positions) }

// settled reports whether no result is left on disk.
func (j *joiner) settled() bool { return j.engine == nil || j.engine.Settled() }

func (j *joiner) close() error {
	j.endRecovery()
	for _, set := range j.keySets {
		set.Close()
	}
	if j.engine == nil {
		return nil
	}
	return j.engine.Close()
}

func (j *joiner) endRecovery() {
	if j.recovery != nil {
		j.recovery.ledger.Close()
		j.recovery = nil
	}
}

// take joins a step's records.
func (j *joiner) take(step *Step) error {
	b := step.Batch
	j.positions = step.positions
	j.moved = true
	if step.sightings != nil {
		if err := j.dropRepeats(step); err != nil {
			return err
		}
	} else if step.fetched == nil {
		j.forgetIdleKeys()
	}
	if step.fetched != nil {
		now := j.positions[step.track].rebuildPoint()
		j.histories[step.track] = j.histories[step.track].add(step.marks, now, j.plan.Window)
		if len(b.Dead) == 0 { // the messages would fill the room of the transactions, and make those many and small
			step.fetched.DropMessages()
		} else {
			j.refuse(step.track, step.refused())
		}
	}

	// The step's batch goes on first, so that no result is ever committed before the checkpoint knows of its records
	// and of any idleness. A wish to flush moves to the results, which follow.
	flush := b.Flush
	b.Flush = false
	*step.checkpoint = j.advance(false)
	if err := j.emit(b); err != nil {
		return err
	}

	if step.fetched != nil {
		if err := j.add(step.fetched.Stream.Index, step.records); err != nil {
			return err
		}
	}
	watermarks := j.watermarks()
	if step.closeAll {
		watermarks = slices.Repeat([]eventTime{multijoin.MaxTime}, len(watermarks))
	}
	if err := j.engine.Advance(watermarks); err != nil {
		return err
	}
	if step.Settle {
		if err := j.engine.Settle(); err != nil {
			return err
		}
	}
	return j.pass(flush)
}

// refuse notes a track's new dead letters in the state, for the checkpoint that travels with them.
func (j *joiner) refuse(track int, refused offsets) {
	next := *j.state
	next.Tracks = slices.Clone(next.Tracks)
	next.Tracks[track].refuse(refused, j.mostRefusals)
	j.state = &next
}

func (j *joiner) add(stream int, records *multijoin.Batch) error {
	defer recordBatches.Put(records)
	defer records.Reset()
	// All results of base records before the horizon are committed. A rebuild may read such records without the
	// partners that they had, and would then give results that never were, such as an order without its payment.
	if stream == 0 {
		records.DropBefore(j.state.Horizon)
	}
	return j.engine.AddBatch(stream, records)
}

// watermarks returns each stream's watermark: the least of its tracks'.
func (j *joiner) watermarks() []eventTime {
	watermarks := slices.Repeat([]eventTime{multijoin.MaxTime}, len(j.plan.Streams))
	for i, track := range j.state.Tracks {
		own := j.positions[i].watermark(j.plan.Streams[track.Stream])
		watermarks[track.Stream] = min(watermarks[track.Stream], own)
	}
	for stream, w := range watermarks {
		if w == multijoin.MaxTime { // the stream has no partition in this task yet, and may get one
			watermarks[stream] = multijoin.MinTime
		}
	}
	return watermarks
}

// result is the engine's output.
func (j *joiner) result(base eventTime, parts []multijoin.Part) error {
	j.ids = j.ids[:0]
	for _, part := range parts {
		j.ids = append(j.ids, part.ID)
	}
	if j.recovery != nil {
		if committed, err := j.recovery.committed(base, j.ids); committed || err != nil {
			return err
		}
	}
	if full := j.results.add(parts, j.ids); full {
		return j.emit(j.results.take(j.newCheckpoint(), false))
	}
	return nil
}

// pass hands on the results so far, with a new settled point behind them if there is one.
func (j *joiner) pass(flush bool) error {
	if j.moved && j.engine.Settled() && !j.rebuilding() {
		j.moved = false
		j.endRecovery()
		return j.emit(j.results.take(j.advance(true), flush))
	}
	if j.results.empty() && !flush {
		return nil
	}
	return j.emit(j.results.take(j.newCheckpoint(), flush))
}

// advance makes the next state from where the tracks stand, and returns the checkpoint that stores it.
func (j *joiner) advance(settled bool) checkpoint {
	next := *j.state
	next.Tracks = slices.Clone(next.Tracks)
	if settled {
		j.settle(&next)
	}
	c := j.newCheckpoint()
	c.state = &next
	c.settled = settled
	c.offsets = make([]int64, slices.Max(j.slots)+1)
	for i := range next.Tracks {
		track := &next.Tracks[i]
		at := &j.positions[i]
		// During a rebuild the track stands before Read, which must not go back.
		track.Read.Offset = max(track.Read.Offset, at.Offset)
		track.Read.Time = max(track.Read.Time, at.Time)
		track.Idle = at.advancesFrom(track.Rebuild.Offset)
		// Where several streams read one partition, its checkpoint is that of the fastest. A join that goes on from it
		// without its state then reads nothing twice.
		c.offsets[j.slots[i]] = max(c.offsets[j.slots[i]], track.Read.Offset)
	}
	j.state = &next
	return c
}

// settle moves a state's settled point to where the tracks stand, and its Rebuild points as far as they can go.
func (j *joiner) settle(next *state) {
	next.Watermarks = j.watermarks()
	next.Horizon = max(next.Horizon, j.engine.Horizon())
	for i := range next.Tracks {
		track := &next.Tracks[i]
		stream := j.plan.Streams[track.Stream]
		needed := next.Horizon - stream.Joined.Before // the earliest partner
		if stream.Repeats != nil {
			needed -= stream.Repeats.Within // and what that may repeat
		}
		j.histories[i] = j.histories[i].trim(needed)
		track.Settled = j.positions[i].Offset
		track.Rebuild = j.histories[i][0]
		track.Refused = track.Refused.from(track.Rebuild.Offset)
		j.rebuildFrom[i].Store(track.Rebuild.Offset)
	}
}
