package multijoin

import (
	"cmp"
	"iter"
	"slices"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// A keyRun is keys of a KeySet that have left memory together, or several such runs compacted.
type keyRun struct {
	file   *spill.Run
	filter keyFilter
	times  span
	keys   int
	level  int // how many compactions it has come through
}

func (r *keyRun) indexBytes() int64 { return int64(r.file.MemoryBytes()) }

// searchRuns finds the repeats among some probes. It tries the newest run first, since most repeats come soon.
func (s *KeySet) searchRuns(sightings []Sighting, probes []probe) {
	d := s.dedupe
	for _, r := range slices.Backward(s.runs) {
		d.candidates = r.filter.appendPassing(d.candidates[:0], probes)
		d.candidates = slices.DeleteFunc(d.candidates, func(p probe) bool {
			sighting := &sightings[p.sighting]
			reach := s.reach(sighting)
			return sighting.Repeat || reach.hi < r.times.lo || reach.lo > r.times.hi
		})
		if len(d.candidates) > 0 {
			s.searchRun(r, sightings, d.candidates)
		}
	}
}

func (s *KeySet) searchRun(r *keyRun, sightings []Sighting, probes []probe) {
	d := s.dedupe
	slices.SortFunc(probes, func(a, b probe) int { return cmp.Compare(a.hash, b.hash) })
	c := &d.cursor
	c.Files = &d.files
	c.Open(r.file, 0)
	for len(probes) > 0 {
		// A cursor cannot go back, so the probes with one hash share a pass over its tuples.
		k := key{Hash: probes[0].hash}
		same := 1
		for same < len(probes) && probes[same].hash == k.Hash {
			same++
		}
		open := probes[:same]
		probes = probes[same:]
		more := c.Seek(k, k) == spill.Found
		for more && c.Tuple.Key == k {
			open = s.markRepeats(&c.Tuple, sightings, open)
			more = len(open) > 0 && c.Next()
		}
	}
	d.fail(c.Close())
}

// markRepeats returns the probes that a stored tuple does not make repeats.
func (s *KeySet) markRepeats(stored *spill.Tuple, sightings []Sighting, probes []probe) []probe {
	return slices.DeleteFunc(probes, func(p probe) bool {
		sighting := &sightings[p.sighting]
		reach := s.reach(sighting)
		inReach := reach.lo <= Time(stored.Time) && Time(stored.Time) <= reach.hi
		if inReach && stored.Body == sighting.Key {
			sighting.Repeat = true
			s.onDisk++
		}
		return sighting.Repeat
	})
}

// flush makes a run of all keys in memory.
func (s *KeySet) flush() {
	keys := int(s.Stats().MemoryTuples)
	s.write(keys, 0, func(yield func(*spill.Tuple) bool) {
		for i := range s.groups {
			p := &s.groups[i][0]
			next := p.log.inKeyOrder(&s.dedupe.sorter)
			*p = partition{buckets: len(p.heads) / 2}
			if !yieldAll(next, yield) {
				return
			}
		}
	})
	s.recount()
}

// yieldAll loads some tuples ahead. In key order each is a cache miss, and this has many under way at once.
func yieldAll(next func(*tuple) bool, yield func(*spill.Tuple) bool) bool {
	var ahead [32]tuple
	for {
		loaded := 0
		for loaded < len(ahead) && next(&ahead[loaded]) {
			loaded++
		}
		for i := range loaded {
			if !yield(&ahead[i].Tuple) {
				return false
			}
		}
		if loaded < len(ahead) {
			return true
		}
	}
}

// compact keeps the runs few, since each costs every new key a look at its filter. The newest few become one whenever
// they have the same level, so a key is rewritten once each time that the state grows by that factor.
func (s *KeySet) compact() {
	const fanIn = 4
	for len(s.runs) >= fanIn && s.dedupe.err == nil {
		victims := slices.Clone(s.runs[len(s.runs)-fanIn:])
		if !s.worthCompacting(victims) {
			return
		}
		keys := 0
		for _, r := range victims {
			keys += r.keys
			s.dedupe.filters -= r.filter.bytes() // makes room for the new one
			r.filter = keyFilter{}
		}
		s.write(keys, victims[0].level+1, s.dedupe.inOrder(victims))
		s.dropRuns(func(r *keyRun) bool { return slices.Contains(victims, r) })
		s.compactions++
	}
}

func (s *KeySet) worthCompacting(runs []*keyRun) bool {
	const mostBytes = 1 << 30 // no record is decided meanwhile, so it must take no more than some seconds
	var bytes int64
	for _, r := range runs {
		if r.level != runs[0].level {
			return false
		}
		bytes += r.file.Size
	}
	// A run expires whole, so one that spans most of the window would keep much that is no longer needed.
	first := runs[0].times.hi
	last := runs[len(runs)-1].times.hi
	return bytes <= mostBytes && last-first <= (last-s.horizon)/2
}

// inOrder yields the tuples of a few runs in key order.
func (d *Dedupe) inOrder(runs []*keyRun) iter.Seq[*spill.Tuple] {
	return func(yield func(*spill.Tuple) bool) {
		less := func(a, b **spill.Cursor) bool { return (*a).Tuple.Key.Hash < (*b).Tuple.Key.Hash }
		var heads []*spill.Cursor
		for _, r := range runs {
			c := &spill.Cursor{Files: &d.files}
			c.Open(r.file, 0)
			defer func() { d.fail(c.Close()) }()
			if c.Next() {
				heads = heapPush(heads, c, less)
			}
		}
		for len(heads) > 0 && yield(&heads[0].Tuple) {
			if heads[0].Next() {
				heapFix(heads, less)
			} else {
				heads = heapPop(heads, less)
			}
		}
	}
}

// write adds a run of at most so many tuples, without those that have expired.
func (s *KeySet) write(keys, level int, tuples iter.Seq[*spill.Tuple]) {
	d := s.dedupe
	r := &keyRun{filter: newKeyFilter(keys, d.roomForFilters()/2), times: noSpan, level: level}
	d.writer.BlockBytes, d.writer.PageBlocks = d.runLayout()
	d.writer.Start(d.dir)
	d.writer.Section(false)
	for t := range tuples {
		if time := Time(t.Time); time >= s.horizon {
			d.writer.Add(t)
			r.filter.add(t.Key.Hash)
			r.times = r.times.join(span{lo: time, hi: time})
			r.keys++
		}
	}
	var err error
	r.file, err = d.writer.Finish()
	if err != nil {
		d.fail(err)
		return
	}
	s.runs = append(s.runs, r)
	d.filters += r.filter.bytes()
	d.indexes += r.indexBytes()
	d.disk += r.file.Size
	d.spilled += r.file.Size
}

// runLayout gives small blocks and pages, since a search reads one of each for a single key. Each page takes some
// memory, so they grow once the disk holds far more than memory does.
func (d *Dedupe) runLayout() (blockBytes, pageBlocks int) {
	const block, leastBlocks, mostBlocks = 2 << 10, 16, 1024
	timesMemory := d.disk / max(1, d.memory)
	return block, int(min(max(timesMemory/2, leastBlocks), mostBlocks))
}

func (s *KeySet) dropRuns(unwanted func(*keyRun) bool) {
	d := s.dedupe
	s.runs = slices.DeleteFunc(s.runs, func(r *keyRun) bool {
		if !unwanted(r) {
			return false
		}
		d.filters -= r.filter.bytes()
		d.indexes -= r.indexBytes()
		d.disk -= r.file.Size
		d.files.Drop(r.file)
		_ = r.file.Remove() // it is not needed, so it does not matter if it is gone; Close removes what is left
		return true
	})
}
