package streamjoin

import (
	"cmp"
	"slices"
	"sync"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/multijoin"
)

// A Task is the source's half of one task's join: where each track stands. Tracks are numbered as in the Claim.
type Task struct {
	plan   *plan.Join
	tracks []*track
	joiner *joiner // the other half, which is the stage's from the first step on
}

type track struct {
	stream    *plan.Stream
	partition kafka.Partition
	position
	silence silenceTimer

	// At the start:
	committed  int64   // the Read offset: what lies before it is read again
	refused    offsets // of those records
	listedFrom int64   // before it, refused goes by dead letters

	// See SkipDeleted.
	lost     error
	lostUpTo eventTime // no deleted record is later
}

func newTask(j *plan.Join, claim Claim, start *state, recovery *recovery) *Task {
	t := &Task{plan: j, joiner: newJoiner(j, claim, start, recovery)}
	for _, stored := range start.Tracks {
		t.tracks = append(t.tracks, &track{
			stream:     j.Streams[stored.Stream],
			partition:  stored.partition(j),
			position:   startPosition(stored),
			committed:  stored.Read.Offset,
			refused:    stored.Refused,
			listedFrom: stored.ListedFrom,
		})
	}
	return t
}

// Offsets returns where a track's reading goes on, and how far it had been committed when the task started.
func (t *Task) Offsets(track int) (next, committed int64) {
	return t.tracks[track].Offset, t.tracks[track].committed
}

// ReadOrder returns the tracks with the one that is furthest behind in event time first. Reading
// in that order keeps a backlog from filling the join with records whose partners are far off.
//
// The tracks of one partition go together, by offset, so that its one checkpoint is close to them all.
func (t *Task) ReadOrder() []int {
	order := make([]int, len(t.tracks))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(t.tracks[a].Time, t.tracks[b].Time) })
	if t.plan.SharesTopic {
		t.groupByPartition(order)
	}
	return order
}

// groupByPartition moves each track of an order to the first one of its partition.
func (t *Task) groupByPartition(order []int) {
	first := map[kafka.Partition]int{}
	for place, i := range slices.Backward(order) {
		first[t.tracks[i].partition] = place
	}
	slices.SortStableFunc(order, func(i, j int) int {
		a := t.tracks[i]
		b := t.tracks[j]
		return cmp.Or(cmp.Compare(first[a.partition], first[b.partition]), cmp.Compare(a.Offset, b.Offset))
	})
}

func (t *Task) positions() []position {
	positions := make([]position, len(t.tracks))
	for i, tr := range t.tracks {
		positions[i] = tr.position
	}
	return positions
}

// A Step is what the source gives the stage: some records of one track, or none, and where all tracks then stand.
// The source sets the exported fields.
type Step struct {
	// Batch has the records' dead letters, and no rows. The stage passes it on ahead of their results.
	// That of a single stream has its rows too.
	Batch   *flow.Batch
	Tasks   int  // that this instance has
	Backlog int  // about how many records are still to come
	Settle  bool // all has been read that is to be, so every result must be produced now

	joiner     *joiner
	checkpoint *checkpoint // of Batch, for the stage to fill in
	positions  []position
	closeAll   bool // at the end of a preview, no window stays open

	// Unless the step is empty:
	track   int
	fetched *flow.Fetched
	records *multijoin.Batch // from recordBatches
	marks   []rebuildPoint   // among the records, before each that takes event time well on

	// With `dedupe`:
	sightings *sightings
	horizon   eventTime // the track's, after the records
	reread    bool      // of a single stream: the records are committed
}

// refused returns the offsets of the step's dead letters.
func (s *Step) refused() (refused offsets) {
	for _, dead := range s.Batch.Dead {
		refused = append(refused, s.fetched.Messages.Offset(int(dead.Record)))
	}
	return refused
}

var recordBatches = sync.Pool{New: func() any { return new(multijoin.Batch) }}

// EmptyStep returns a step that only says where the tracks stand.
func (t *Task) EmptyStep() *Step {
	origin := &results{checkpoint: t.joiner.newCheckpoint()}
	return &Step{
		Batch:      &flow.Batch{Input: &flow.Input{Origin: origin}, Width: len(t.plan.Streams)},
		joiner:     t.joiner,
		checkpoint: &origin.checkpoint,
		positions:  t.positions(),
	}
}
