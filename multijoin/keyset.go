package multijoin

import (
	"hash/maphash"
	"slices"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// A Sighting is a record, as a KeySet sees it. Its times lie from MinTime to MaxTime.
type Sighting struct {
	Key  string
	Time Time
	// Since is a time before which earlier sightings do not count. It must not be before any given to Forget,
	// or the verdict would depend on how much has been dropped.
	Since Time
	// Tentative leaves the sighting out of the set unless it is a repeat.
	Tentative bool

	// Repeat is the verdict: an earlier sighting, a repeat or not, has the same key and a time close enough.
	Repeat bool
}

// A KeySet is the keys that one sequence of records has had, with their times.
type KeySet struct {
	dedupe *Dedupe
	within Time

	// The high bits of a hash choose its group, so a flush sorts one group at a time. Only input 0 is used.
	groups   [1 << keyGroupBits]hashStore
	resident int64
	runs     []*keyRun // oldest first
	horizon  Time      // keys from before it are no longer needed

	inMemory, onDisk, compactions int64 // the first two count repeats, by where they were found
}

const keyGroupBits = 3

// A probe is a sighting that memory has not shown to be a repeat.
type probe struct {
	hash     uint64
	sighting int
}

// NewSet returns an empty set, in which two sightings of a key are repeats if they are at most within apart.
func (d *Dedupe) NewSet(within Time) *KeySet {
	s := &KeySet{dedupe: d, within: within, horizon: MinTime}
	d.sets = append(d.sets, s)
	return s
}

// Add gives each sighting its verdict, in their order, and copies them. After an error the Dedupe can only be closed.
func (s *KeySet) Add(sightings []Sighting) error {
	d := s.dedupe
	d.hashes = d.hashes[:0]
	for i := range sightings {
		d.hashes = append(d.hashes, maphash.String(d.seed, sightings[i].Key))
	}
	const prefetchEvery = 64
	d.undecided = d.undecided[:0]
	for i, hash := range d.hashes {
		if i%prefetchEvery == 0 {
			s.prefetch(d.hashes[i:min(i+prefetchEvery, len(d.hashes))])
		}
		s.arrive(sightings, probe{hash: hash, sighting: i})
	}
	s.searchRuns(sightings, d.undecided)
	s.recount()
	d.makeRoom()
	return d.err
}

// arrive looks for a sighting in memory and stores it. If it is not found, it is left undecided.
func (s *KeySet) arrive(sightings []Sighting, p probe) {
	sighting := &sightings[p.sighting]
	group := s.groupOf(p.hash)
	var found Time
	found, sighting.Repeat = group[0].find(p.hash, sighting.Key, s.reach(sighting))
	switch {
	case sighting.Repeat:
		s.inMemory++
	case sighting.Tentative: // the next sighting may depend on its verdict
		s.searchRuns(sightings, []probe{p})
	case len(s.runs) > 0:
		s.dedupe.undecided = append(s.dedupe.undecided, p)
	}
	leftOut := sighting.Tentative && !sighting.Repeat
	if !leftOut && found != sighting.Time && sighting.Time >= s.horizon {
		group.insert(0, &spill.Tuple{Key: key{Hash: p.hash}, Time: int64(sighting.Time), Body: sighting.Key}, nil)
	}
}

func (s *KeySet) groupOf(hash uint64) *hashStore { return &s.groups[hash>>(64-keyGroupBits)] }

// reach returns the times of the earlier sightings that make one a repeat.
func (s *KeySet) reach(sighting *Sighting) span {
	return span{lo: max(sighting.Time-s.within, sighting.Since), hi: sighting.Time + s.within}
}

// prefetch has many cache misses under way at once, as that of an operator does.
func (s *KeySet) prefetch(hashes []uint64) {
	var sum uint64
	for _, hash := range hashes {
		if p := &s.groupOf(hash)[0]; p.tuples > 0 {
			sum += uint64(*p.head(hash))
		}
	}
	s.dedupe.prefetched = sum
}

// find returns the time of the newest tuple that has a body, and a time in a span. Without one, the time is never.
func (p *partition) find(hash uint64, body string, times span) (_ Time, found bool) {
	if p.tuples == 0 {
		return never, false
	}
	filter := filterOf(hash)
	for l := *p.head(hash); ; {
		pg := p.follow(l, filter)
		if pg == nil || pg.latest < times.lo {
			return never, false
		}
		e := pg.at(l.position().offset())
		inSpan := times.lo <= e.time && e.time <= times.hi
		if e.hash == hash && inSpan && e.body() == body {
			return e.time, true
		}
		l = e.older
	}
}

// Forget frees the keys from before a time.
func (s *KeySet) Forget(before Time) {
	if before <= s.horizon {
		return
	}
	s.horizon = before
	for i := range s.groups {
		s.groups[i].expire(0, before)
	}
	s.recount()
	s.dropRuns(func(r *keyRun) bool { return r.times.hi < before })
}

// Close frees all keys.
func (s *KeySet) Close() {
	s.Forget(never)
	s.dedupe.sets = slices.DeleteFunc(s.dedupe.sets, func(other *KeySet) bool { return other == s })
}

func (s *KeySet) recount() {
	s.dedupe.resident -= s.resident
	s.resident = 0
	for i := range s.groups {
		_, bytes := s.groups[i].size(0)
		s.resident += int64(bytes)
	}
	s.dedupe.resident += s.resident
}

// Stats shows the set as an operator whose results are the repeats, and whose merges are compactions.
func (s *KeySet) Stats() OperatorStats {
	stats := OperatorStats{
		State:       InMemory,
		MemoryBytes: s.resident,
		Runs:        len(s.runs),
		Merges:      s.compactions,
		OnArrival:   s.inMemory,
		FromDisk:    s.onDisk,
	}
	for i := range s.groups {
		stats.MemoryTuples += int64(s.groups[i][0].tuples)
	}
	for _, r := range s.runs {
		stats.MemoryBytes += r.filter.bytes() + r.indexBytes()
		stats.DiskBytes += r.file.Size
		stats.DiskTuples += int64(r.keys)
	}
	return stats
}
