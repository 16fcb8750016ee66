package enrich

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/ledger"
	"github.com/enrichd/enrichd/multijoin"
)

// A stream join is exactly once by replay: its state is never stored, but rebuilt from the topics.
//
// Its checkpoint has a settled point, at which every result of the records before it had been committed, and
// a ledger of the results committed since. A task starts from the oldest records that results after the settled
// point can need, and leaves out the results that are settled or in the ledger. Which results there are depends on
// nothing but the logs and the checkpoint: the one thing that timing decides, an advance by idleness, is in it.

// joinStateVersion is the form of a joinState, of its fingerprint and of its task's ledger. A release that changes
// any of them raises it, and goes on reading the earlier ones.
const joinStateVersion = 1

// errNewerJoinState is wrapped where the state is sound, so that nobody must be advised to drop it.
var errNewerJoinState = errors.New("upgrade enrichd")

// A joinState is the JSON in enrichd.joins. It does not change once it has been passed on.
type joinState struct {
	Version     int          `json:"version"`
	Fingerprint string       `json:"fingerprint"`
	Tracks      []trackState `json:"tracks"`
	// At the settled point: each stream's watermark, and the base time before which no result was left to come.
	Watermarks []eventTime `json:"watermarks"`
	Horizon    eventTime   `json:"horizon"`
}

// A trackState is one partition of one stream.
type trackState struct {
	Stream    int   `json:"stream"`
	Partition int32 `json:"partition"`

	Replay  replayPoint `json:"replay"`
	Settled int64       `json:"settled"` // the offset of the settled point
	Read    point       `json:"read"`    // the dead letters of the records before it are committed
	Idle    []point     `json:"idle"`    // where idleness has advanced the stream time, and to what
}

// A point is an offset, and the partition's stream time just before it: the greatest event time so far.
type point struct {
	Offset int64     `json:"offset"`
	Time   eventTime `json:"time"`
}

// A replayPoint is where a replay can start, once no record before it is needed.
type replayPoint struct {
	point
	Latest eventTime `json:"latest"` // of those records; idleness may have taken the stream time further
}

func parseJoinState(stored []byte) (*joinState, error) {
	state := &joinState{}
	err := json.Unmarshal(stored, state) // which reads the version even if other fields have changed their types
	if state.Version > joinStateVersion {
		return nil, fmt.Errorf("the checkpoint of the stream join is at version %d, newer than this enrichd knows (%d); %w", state.Version, joinStateVersion, errNewerJoinState)
	}
	if streams := strings.Count(state.Fingerprint, "\n"); err == nil && (len(state.Watermarks) != streams ||
		slices.ContainsFunc(state.Tracks, func(t trackState) bool { return t.Stream < 0 || t.Stream >= streams })) {
		err = errors.New("its streams do not add up")
	}
	if err != nil {
		return nil, fmt.Errorf("the checkpoint of the stream join cannot be read: %w", err)
	}
	return state, nil
}

// refuseJoinState adds the way forward to the reason why a stored state cannot be used.
func refuseJoinState(err error, pipeline string) error {
	if errors.Is(err, errNewerJoinState) {
		return err
	}
	return &stuckError{err, dropJoinAdvice(pipeline)}
}

// resume returns the state for a task's tracks, whose Read offsets are those of the checkpoints.
// stored is nil if the task has none. It fails if the checkpoints have been moved under it.
func (j *joinPlan) resume(stored *joinState, tracks []trackState) (*joinState, error) {
	state := &joinState{
		Version: joinStateVersion, Fingerprint: j.fingerprint,
		Watermarks: slices.Repeat([]eventTime{multijoin.MinTime}, len(j.streams)), Horizon: multijoin.MinTime,
	}
	var old []trackState
	if stored != nil {
		state.Watermarks = stored.Watermarks
		state.Horizon = stored.Horizon
		old = stored.Tracks
	}
	for _, o := range old {
		if !slices.ContainsFunc(tracks, func(t trackState) bool { return t.Stream == o.Stream && t.Partition == o.Partition }) {
			return nil, fmt.Errorf("%s has no partition %d, which the stream join has read", j.streams[o.Stream].Topic.Value, o.Partition)
		}
	}
	for _, t := range tracks {
		start := point{t.Read.Offset, multijoin.MinTime}
		t.Replay = replayPoint{start, multijoin.MinTime}
		t.Settled = start.Offset
		t.Read = start
		// Several streams can read one partition, whose checkpoint is then that of the slowest.
		least := int64(math.MaxInt64)
		closed := multijoin.MaxTime
		for _, o := range old {
			if o.Partition == t.Partition && j.streams[o.Stream].Topic.Value == j.streams[t.Stream].Topic.Value {
				least = min(least, o.Read.Offset)
				if o.Stream == t.Stream {
					t = o
				}
			}
			if o.Stream == t.Stream {
				closed = min(closed, o.Read.Time)
			}
		}
		switch {
		case least == math.MaxInt64 && closed != multijoin.MaxTime: // a new partition cannot reopen the windows that its stream has closed
			t.Replay.Time, t.Read.Time = closed, closed
		case least != math.MaxInt64 && least != start.Offset:
			return nil, fmt.Errorf("the checkpoint of %s partition %d has been moved from %d to %d under the stream join",
				j.streams[t.Stream].Topic.Value, t.Partition, least, start.Offset)
		}
		state.Tracks = append(state.Tracks, t)
	}
	return state, nil
}

// A record is named by its offset and partition. 0 names none.
const partitionBits = 16

func recordID(partition int32, offset int64) uint64 {
	return uint64(offset+1)<<partitionBits | uint64(partition)
}

func recordOf(id uint64) (partition int32, offset int64) {
	return int32(id & (1<<partitionBits - 1)), int64(id>>partitionBits) - 1
}

// A recovery knows the results that were committed before a task started.
type recovery struct {
	plan    *joinPlan
	state   *joinState
	settled []map[int32]int64 // by stream and partition
	ledger  *ledger.Set
}

func newRecovery(plan *joinPlan, state *joinState, ledger *ledger.Set) *recovery {
	r := &recovery{plan: plan, state: state, ledger: ledger}
	for range plan.streams {
		r.settled = append(r.settled, map[int32]int64{})
	}
	for _, t := range state.Tracks {
		r.settled[t.Stream][t.Partition] = t.Settled
	}
	return r
}

func (r *recovery) committed(base eventTime, ids []uint64) (bool, error) {
	for stream, id := range ids {
		partition, offset := recordOf(id)
		if id != 0 && offset >= r.settled[stream][partition] || id == 0 && base+r.plan.streams[stream].joined.after >= r.state.Watermarks[stream] {
			return r.ledger.Has(ids)
		}
	}
	return true, nil
}

// over reports whether the tracks have come as far as before, so that all that was committed can have come again.
func (r *recovery) over(now []trackClock) bool {
	for i, t := range r.state.Tracks {
		if now[i].Offset < t.Read.Offset {
			return false
		}
	}
	return true
}
