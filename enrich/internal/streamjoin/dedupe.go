package streamjoin

import (
	"cmp"
	"slices"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/multijoin"
)

// Why `dedupe` is exact
//
// Each track of a stream with `dedupe` has a multijoin.KeySet, which judges a step's records before anything else
// happens to them. A record at time t is a repeat if an earlier one has its key, and a time that is at most `within`
// from t and not before the track's horizon: its watermark less `within`. The last condition follows from the others
// unless the record is late. It makes the verdict on a late record independent of what has been freed by then.
//
// So verdicts depend on the log alone, and need no ledger. A rebuild reads the keys again, from a point before which
// no record is at or after the horizon.
//
// In a join, the rebuild must also give the old verdicts on the records that it joins again. Those that matter are at
// or after the earliest partner of a base record that is still open, and what they repeat is at most `within` before
// that, which is where joiner.settle puts the Rebuild point. Earlier records may be judged wrongly, but can only be
// joined with base records that are dropped. A refused record stays out of a rebuild, so it never enters the set.
//
// A single stream has no such verdicts to give: its rebuild passes nothing on. single.go has that case.

// horizon returns the event time before which no record of a track can make a later one a repeat.
func (tr *track) horizon() eventTime {
	return max(tr.watermark(tr.stream)-tr.stream.Repeats.Within, multijoin.MinTime)
}

// sight shows `dedupe` a record of a join, which the cause refuses if it is not nil. It returns the cause that stands
// unless the record is a repeat.
func sight(step *Step, tr *track, m decoded, t eventTime, cause *deadletter.Cause) *deadletter.Cause {
	if cause != nil && cause.Reason != deadletter.Late {
		return cause
	}
	key, badKey := step.sightings.keyOf(m.dedupeKey, m.values, false)
	if key == "" {
		return cmp.Or(cause, badKey)
	}
	// A late record that is read again was not refused, so it was a repeat.
	mayBeRefused := cause != nil && m.Offset >= tr.committed
	step.sightings.add(m.index, multijoin.Sighting{Key: key, Time: t, Since: tr.horizon(), Tentative: mayBeRefused})
	return cause
}

// A keySet is the stage's half of one track's `dedupe`.
type keySet struct {
	*multijoin.KeySet
	stream    int
	partition kafka.Partition // a preview reads all partitions as one track
}

// judge finds the repeats among a step's records. The step's sightings then tell which they are.
func (j *joiner) judge(step *Step) error {
	stream := step.fetched.Stream
	partition := step.fetched.Messages.Partition
	i := slices.IndexFunc(j.keySets, func(s keySet) bool { return s.stream == stream.Index && s.partition == partition })
	if i < 0 {
		i = len(j.keySets)
		set := j.dedupe.NewSet(stream.Repeats.Within)
		j.keySets = append(j.keySets, keySet{KeySet: set, stream: stream.Index, partition: partition})
	}
	err := step.sightings.judge(j.keySets[i].KeySet, step.Batch)
	j.keySets[i].Forget(step.horizon)
	return err
}

// dropRepeats takes the repeats out of a join's step.
func (j *joiner) dropRepeats(step *Step) error {
	s := step.sightings
	defer s.release()
	if err := j.judge(step); err != nil {
		return err
	}
	step.records.DropFunc(func(place int) bool { return s.repeats[s.joined[place]] })
	return nil
}

// forgetIdleKeys frees the keys that idleness has left behind.
func (j *joiner) forgetIdleKeys() {
	for _, set := range j.keySets {
		for i, track := range j.state.Tracks {
			if track.Stream == set.stream && track.Partition == set.partition.Index {
				stream := j.plan.Streams[set.stream]
				set.Forget(j.positions[i].watermark(stream) - stream.Repeats.Within)
			}
		}
	}
}

// keyStats returns those of each key set, whose Streams is its one stream.
func (j *joiner) keyStats() (all []multijoin.OperatorStats) {
	for _, set := range j.keySets {
		stats := set.Stats()
		stats.Streams = []int{set.stream}
		all = append(all, stats)
	}
	return all
}
