package multijoin

import (
	"cmp"
	"hash/maphash"
	"os"
	"slices"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// A Dedupe finds repeats: records whose key an earlier record has had, at a time close by. It holds one budget of
// memory and one folder of runs for any number of key sets. One goroutine owns it and its sets.
//
// That is an anti-join of a stream with itself, and it uses a join's hash stores and runs. But a Join would give the
// verdicts on spilled keys only in a later merge, and so out of order. A KeySet decides each batch at once:
//
//  1. Each key is looked for in memory, and stored there.
//  2. Those that were not found are held against each run's filter, which is in memory. Nearly all new keys end here.
//  3. The rest are sought in the run, in its order.
//
// Filters take half of the memory at most. Beyond that they lose precision, and at last go, which leaves the filters
// in the runs' index pages. Verdicts depend on the records alone: memory changes only what they cost.
type Dedupe struct {
	memory int64
	sets   []*KeySet
	seed   maphash.Seed
	err    error

	resident int64 // bytes of memory in the stores
	filters  int64 // in the runs' filters
	indexes  int64 // in the rest that describes the runs
	disk     int64
	spilled  int64

	dir    *spill.Dir
	files  spill.Files
	writer spill.Writer
	sorter sorter
	cursor spill.Cursor

	// Of one batch:
	hashes     []uint64
	undecided  []probe
	candidates []probe
	prefetched uint64 // keeps the compiler from dropping the reads
}

// NewDedupe returns a Dedupe that keeps its runs in a folder of their own in dir, or in the system's for temporary
// files.
func NewDedupe(memory int64, dir string) *Dedupe {
	const openRuns = 256
	return &Dedupe{
		memory: memory,
		seed:   maphash.MakeSeed(),
		dir:    spill.NewDir(cmp.Or(dir, os.TempDir())),
		files:  spill.Files{Limit: openRuns},
	}
}

// Tune changes the memory, and spills what no longer fits.
func (d *Dedupe) Tune(memory int64) error {
	d.memory = memory
	d.makeRoom()
	return d.err
}

// Stats returns the totals of all sets. It has no Operators: each set has its own Stats.
func (d *Dedupe) Stats() Stats {
	return Stats{MemoryBytes: d.resident + d.filters + d.indexes, DiskBytes: d.disk, SpilledBytes: d.spilled}
}

// Close removes the runs of all sets.
func (d *Dedupe) Close() error {
	d.files.Close()
	return d.dir.Close()
}

func (d *Dedupe) fail(err error) {
	if d.err == nil {
		d.err = err
	}
}

// makeRoom spills the largest sets until the rest fits.
func (d *Dedupe) makeRoom() {
	d.shrinkFilters()
	for d.err == nil && d.resident > d.roomForKeys() {
		largest := slices.MaxFunc(d.sets, func(a, b *KeySet) int { return cmp.Compare(a.resident, b.resident) })
		largest.flush()
		largest.compact()
		d.shrinkFilters()
	}
}

// roomForKeys leaves a share for sorting and writing. What describes the runs must not squeeze the keys out, or each
// batch would become a run.
func (d *Dedupe) roomForKeys() int64 {
	return max(d.memory-d.memory/mergeShare-d.filters-d.indexes, d.memory/4)
}

func (d *Dedupe) roomForFilters() int64 { return d.memory / 2 }

// shrinkFilters halves the most precise filters until all fit.
func (d *Dedupe) shrinkFilters() {
	for d.filters > d.roomForFilters() {
		var finest *keyRun
		for _, s := range d.sets {
			for _, r := range s.runs {
				if finest == nil || r.filter.bitsPerKey > finest.filter.bitsPerKey {
					finest = r
				}
			}
		}
		d.filters -= finest.filter.bytes()
		finest.filter.halve()
		d.filters += finest.filter.bytes()
	}
}
