package multijoin

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/enrichd/enrichd/internal/util/cputime"
)

// A keyList is a KeySet that forgets nothing.
type keyList map[string][]Time

func (l keyList) add(s Sighting, within Time) (repeat bool) {
	repeat = slices.ContainsFunc(l[s.Key], func(t Time) bool {
		return t >= s.Since && max(t-s.Time, s.Time-t) <= within
	})
	if repeat || !s.Tentative {
		l[s.Key] = append(l[s.Key], s.Time)
	}
	return repeat
}

func TestADedupeGivesTheSameVerdictsWithAnyMemory(t *testing.T) {
	t.Parallel()
	var total OperatorStats
	filterSizes := map[int]bool{}
	for seed := range uint64(24) {
		r := rand.New(rand.NewPCG(seed, 0))
		memory := int64(2<<10) << (seed % 8)
		within := []Time{0, 300, 5000}[seed%3]
		grace := Time(r.IntN(2000))
		keys := 50 << r.IntN(8)
		d := NewDedupe(memory, t.TempDir())
		sets := []*KeySet{d.NewSet(within), d.NewSet(within)}
		lists := []keyList{{}, {}}
		now := make([]Time, len(sets))
		for range 100 {
			n := r.IntN(len(sets))
			batch := make([]Sighting, r.IntN(300))
			for i := range batch {
				now[n] += Time(r.IntN(3))
				batch[i] = Sighting{
					Key:       strconv.Itoa(r.IntN(1 + r.IntN(keys))),
					Time:      now[n] - Time(r.IntN(int(2*grace+1))),
					Since:     now[n] - grace - within,
					Tentative: r.IntN(20) == 0,
				}
			}
			if err := sets[n].Add(batch); err != nil {
				t.Fatal(err)
			}
			for _, s := range batch {
				if want := lists[n].add(s, within); s.Repeat != want {
					t.Fatalf("seed %d: got %+v, want the other verdict", seed, s)
				}
			}
			sets[n].Forget(now[n] - grace - within)
			if d.resident+d.filters > memory {
				t.Fatalf("seed %d: %d bytes of keys and %d of filters, in %d", seed, d.resident, d.filters, memory)
			}
			for _, run := range sets[n].runs {
				filterSizes[run.filter.bitsPerKey] = true
			}
		}
		for _, s := range sets {
			total.FromDisk += s.Stats().FromDisk
			total.Merges += s.Stats().Merges
			s.Close()
		}
		if left := d.Stats(); left.MemoryBytes != 0 || left.DiskBytes != 0 {
			t.Errorf("seed %d: closed sets hold %+v", seed, left)
		}
		if err := d.Close(); err != nil {
			t.Fatal(err)
		}
	}
	if total.FromDisk == 0 || total.Merges == 0 || len(filterSizes) < 4 {
		t.Errorf("some path has not been taken: %+v, filters of %v bits", total, filterSizes)
	}
}

func TestADedupeFailsIfARunIsDamaged(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	d := NewDedupe(1<<10, dir)
	defer d.Close()
	set := d.NewSet(0)
	if err := set.Add([]Sighting{{Key: "a"}}); err != nil {
		t.Fatal(err)
	}
	runs, _ := filepath.Glob(filepath.Join(dir, "*", "*.run"))
	if len(runs) != 1 || os.Truncate(runs[0], 1) != nil {
		t.Fatalf("got the runs %q, want one to cut short", runs)
	}
	if err := set.Add([]Sighting{{Key: "a"}}); !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v, want %v", err, ErrDamaged)
	}
}

// BenchmarkDedupe measures a record in the steady state. One in ten repeats a key from anywhere in the window.
func BenchmarkDedupe(b *testing.B) {
	const memory, keyBytes, storedBytes, batchSize = 16 << 20, 32, 57, 1000
	for _, timesMemory := range []float64{0.25, 2, 10, 40} {
		b.Run(fmt.Sprintf("state=%vx", timesMemory), func(b *testing.B) {
			window := Time(timesMemory * memory / storedBytes)
			d := NewDedupe(memory, b.TempDir())
			defer d.Close()
			set := d.NewSet(window)
			r := rand.New(rand.NewPCG(1, 0))
			batch := make([]Sighting, batchSize)
			keys := make([]byte, batchSize*keyBytes)
			var now Time
			add := func(records int) {
				for end := now + Time(records); now < end; {
					for i := range batch {
						now++
						id := int64(now)
						if id%10 == 0 {
							id -= r.Int64N(int64(window))
						}
						key := keys[i*keyBytes:][:keyBytes]
						clear(key)
						strconv.AppendInt(key[:0], id, 16)
						batch[i] = Sighting{Key: borrow(key), Time: now, Since: now - window}
					}
					if err := set.Add(batch); err != nil {
						b.Fatal(err)
					}
					set.Forget(now - window)
				}
			}
			add(int(window))
			spilledBefore := d.spilled
			cpuBefore := cputime.Process()
			b.ReportAllocs()
			b.ResetTimer()
			add(b.N)
			b.ReportMetric(float64(cputime.Process()-cpuBefore)/float64(b.N), "cpu-ns/op")
			b.ReportMetric(float64(d.spilled-spilledBefore)/float64(b.N), "written-B/op")
			b.ReportMetric(float64(len(set.runs)), "runs")
		})
	}
}
