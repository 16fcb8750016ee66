package flow

import (
	"cmp"
	"slices"
	"sort"

	"github.com/enrichd/enrichd/internal/data/deadletter"
)

// OutcomeBytes is about what a Dead or a Waiting takes, with a usual detail or key.
const OutcomeBytes = 200

// Outcomes say what has become of records that have no rows. The lists are in the order of the records.
type Outcomes struct {
	Dead    []Dead
	Waiting []Waiting
	Skipped Skipped
}

// A Dead is a record that will be a dead letter.
type Dead struct {
	Record int32
	Cause  *deadletter.Cause
}

// A Waiting is a record that will be stored until its master row comes.
type Waiting struct {
	Record int32
	Wait   *deadletter.Wait
}

// Skipped counts what was left out on purpose.
type Skipped struct {
	Tombstones int64
	Duplicates int64 // by `dedupe`
	Where      int64 // records, by their stream's `where`
	Empty      int64 // rows, whose array had no element
	Dropped    int64 // rows, by `on_miss: drop`
	Filtered   int64 // rows
	Superseded int64 // rows of replayed records, by later changes to their keys
	Conflicts  int64 // rows, by `on_conflict: skip`
}

// Add adds other counts.
func (s *Skipped) Add(other Skipped) {
	s.Tombstones += other.Tombstones
	s.Duplicates += other.Duplicates
	s.Where += other.Where
	s.Empty += other.Empty
	s.Dropped += other.Dropped
	s.Filtered += other.Filtered
	s.Superseded += other.Superseded
	s.Conflicts += other.Conflicts
}

// Fail makes a record a dead letter. It must come after the records that have failed so far.
func (o *Outcomes) Fail(record int32, cause *deadletter.Cause) {
	o.Dead = append(o.Dead, Dead{Record: record, Cause: cause})
}

// Merge adds the outcomes of other records.
func (o *Outcomes) Merge(other Outcomes) {
	o.Dead = append(o.Dead, other.Dead...)
	slices.SortFunc(o.Dead, func(a, b Dead) int { return cmp.Compare(a.Record, b.Record) })
	o.Waiting = append(o.Waiting, other.Waiting...)
	slices.SortFunc(o.Waiting, func(a, b Waiting) int { return cmp.Compare(a.Record, b.Record) })
	o.Skipped.Add(other.Skipped)
}

// takeBefore removes and returns the outcomes of the records before one. The counts know no record, and all go.
func (o *Outcomes) takeBefore(record int) Outcomes {
	dead := sort.Search(len(o.Dead), func(i int) bool { return int(o.Dead[i].Record) >= record })
	waiting := sort.Search(len(o.Waiting), func(i int) bool { return int(o.Waiting[i].Record) >= record })
	taken := Outcomes{Dead: slices.Clip(o.Dead[:dead]), Waiting: slices.Clip(o.Waiting[:waiting]), Skipped: o.Skipped}
	*o = Outcomes{Dead: o.Dead[dead:], Waiting: o.Waiting[waiting:]}
	return taken
}
