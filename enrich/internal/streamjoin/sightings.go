package streamjoin

import (
	"encoding/binary"
	"slices"
	"sync"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/multijoin"
)

// sightings are the records of a step that `dedupe` is to judge. The intake makes them, and the stage has the verdicts.
type sightings struct {
	list     []multijoin.Sighting
	recordOf []int32 // by sighting: its index in the step's messages
	keys     []byte  // that the sightings point into

	repeats []bool  // by message, once they are judged
	joined  []int32 // of a join: by place in the step's records, the index of the message

	// unsure are the sightings that may repeat a record which retention has deleted, and lost says so.
	unsure []int
	lost   error
}

var sightingLists = sync.Pool{New: func() any { return new(sightings) }}

func (s *sightings) release() {
	const keptKeys = 1 << 20 // or one huge key would hold its room for good
	if cap(s.keys) > keptKeys {
		return
	}
	clear(s.list)
	*s = sightings{
		list:     s.list[:0],
		recordOf: s.recordOf[:0],
		keys:     s.keys[:0],
		repeats:  s.repeats,
		joined:   s.joined[:0],
	}
	sightingLists.Put(s)
}

// deleteMark ends the key of a delete, which is never a repeat of the change that it undoes. No other key ends so.
const deleteMark = 0xFF

// keyOf encodes a record's key. It is empty if a part is null, since that equals nothing.
func (s *sightings) keyOf(key *Attributes, values []value.Value, deletes bool) (string, *deadletter.Cause) {
	start := len(s.keys)
	null := false
	for i := range key.list {
		partStart := len(s.keys)
		var err error
		s.keys, err = key.Append(s.keys, i, values)
		if err != nil {
			return "", deadletter.Because(deadletter.BadValue, "dedupe on %s: %v", key.list[i].Name, err)
		}
		size := len(s.keys) - partStart
		null = null || size == 0
		if len(key.list) > 1 { // so that no two lists of parts are spelt alike
			s.keys = binary.BigEndian.AppendUint32(s.keys, uint32(size))
			s.keys = append(s.keys, 0)
		}
	}
	if null {
		return "", nil
	}
	if deletes {
		s.keys = append(s.keys, deleteMark)
	}
	return value.Borrow(s.keys[start:]), nil
}

func (s *sightings) add(record int, sighting multijoin.Sighting) {
	s.list = append(s.list, sighting)
	s.recordOf = append(s.recordOf, int32(record))
}

// judge finds the repeats among a batch's records, and counts them. A repeat is no dead letter, even if it is late.
func (s *sightings) judge(set *multijoin.KeySet, b *flow.Batch) error {
	if err := set.Add(s.list); err != nil {
		return err
	}
	if slices.ContainsFunc(s.unsure, func(i int) bool { return !s.list[i].Repeat }) {
		return s.lost
	}
	s.repeats = append(s.repeats[:0], make([]bool, b.To)...)
	for i, record := range s.recordOf {
		s.repeats[record] = s.list[i].Repeat
		if s.list[i].Repeat && int(record) >= b.From { // those that a rebuild reads again have been counted
			b.Skipped.Duplicates++
		}
	}
	b.Dead = slices.DeleteFunc(b.Dead, func(dead flow.Dead) bool { return s.repeats[dead.Record] })
	return nil
}
