package spill

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sort"
	"strings"
	"syscall"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newDir(t *testing.T, parent string) *Dir {
	dir := NewDir(parent)
	t.Cleanup(func() { must(t, dir.Close()) })
	return dir
}

func randomKey(r *rand.Rand, hashes int, hasOrd bool) Key {
	k := Key{Hash: uint64(r.IntN(hashes)) * 0x9E3779B97F4A7C15}
	if hasOrd {
		k.Ord = float64(r.IntN(2000) - 1000)
	}
	return k
}

func randomTuples(r *rand.Rand, n, hashes int, hasOrd bool) []Tuple {
	tuples := make([]Tuple, n)
	for i := range tuples {
		tuples[i] = Tuple{randomKey(r, hashes, hasOrd), r.Int64() - 1<<62, uint64(i), strings.Repeat("x", r.IntN(200))}
	}
	sort.Slice(tuples, func(a, b int) bool { return tuples[a].Key.Less(tuples[b].Key) })
	return tuples
}

func write(w *Writer, hasOrd bool, sections ...[]Tuple) (*Run, error) {
	for _, tuples := range sections {
		w.Section(hasOrd)
		for i := range tuples {
			w.Add(&tuples[i])
		}
	}
	return w.Finish()
}

func scan(run *Run, section int) (tuples []Tuple, err error) {
	var c Cursor
	for c.Open(run, section); c.Next(); {
		tuple := c.Tuple
		tuple.Body = strings.Clone(tuple.Body)
		tuples = append(tuples, tuple)
	}
	return tuples, c.Close()
}

func TestACursorActsLikeASortedSlice(t *testing.T) {
	dir := newDir(t, t.TempDir())
	outcomes := map[Find]int{}
	var w Writer
	var c Cursor
	for seed := range uint64(24) {
		r := rand.New(rand.NewPCG(seed, 0))
		hashes := []int{1, 20, 20_000}[seed%3]
		hasOrd := seed%2 == 0
		sections := [][]Tuple{randomTuples(r, r.IntN(10_000), hashes, hasOrd), nil, randomTuples(r, 3, hashes, hasOrd)}
		sections[2][1].Body = strings.Repeat("y", 20*blockBytes)
		w.Start(dir)
		run, err := write(&w, hasOrd, sections...)
		must(t, err)
		for section, tuples := range sections {
			if got, err := scan(run, section); err != nil || !slices.Equal(got, tuples) {
				t.Fatalf("seed %d, section %d: read %d of %d tuples: %v", seed, section, len(got), len(tuples), err)
			}
			c.Open(run, section)
			for _, target := range randomTuples(r, 1<<r.IntN(12), 2*hashes, hasOrd) {
				low := target.Key
				high := target.Key
				if hasOrd {
					high.Ord += 3
				}
				at := sort.Search(len(tuples), func(i int) bool { return !tuples[i].Key.Less(low) })
				find := c.Seek(low, high)
				right := map[Find]bool{
					Found:  at < len(tuples) && c.Tuple == tuples[at] && c.Ordinal == int64(at),
					Absent: at == len(tuples) || high.Less(tuples[at].Key),
					End:    at == len(tuples),
				}
				outcomes[find]++
				if !right[find] {
					t.Fatalf("seed %d, section %d: seeking %v gives %v at %d, want tuple %d of %d",
						seed, section, low, find, c.Ordinal, at, len(tuples))
				}
			}
			must(t, c.Close())
		}
	}
	if len(outcomes) != 3 {
		t.Errorf("only these outcomes were seen: %v", outcomes)
	}
}

func TestEveryFlippedByteIsNoticed(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	sections := [][]Tuple{randomTuples(r, 75, 50, true), randomTuples(r, 3, 50, true)}
	var w Writer
	w.Start(newDir(t, t.TempDir()))
	run, err := write(&w, true, sections...)
	must(t, err)
	data, err := os.ReadFile(run.path)
	must(t, err)
	file, err := os.OpenFile(run.path, os.O_WRONLY, 0)
	must(t, err)
	defer file.Close()
	set := func(at int, b byte) {
		_, err := file.WriteAt([]byte{b}, int64(at))
		must(t, err)
	}
	for at, b := range data {
		set(at, b^1<<(at%8))
		noticed := false
		for section, tuples := range sections {
			got, err := scan(run, section)
			noticed = noticed || errors.Is(err, ErrDamaged)
			if !slices.Equal(got, tuples[:len(got)]) || err == nil && len(got) < len(tuples) {
				t.Fatalf("byte %d changes what is read: %v", at, err)
			}
		}
		set(at, b)
		if !noticed {
			t.Fatalf("byte %d of %d goes unnoticed", at, len(data))
		}
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, syscall.ENOSPC }

func TestAFullDiskLeavesNoRunBehind(t *testing.T) {
	dir := newDir(t, t.TempDir())
	var w Writer
	for _, n := range []int{1, 5000} { // it shows at the end, or on the way
		t.Run(fmt.Sprint(n), func(t *testing.T) {
			tuples := randomTuples(rand.New(rand.NewPCG(1, 0)), n, 50, false)
			w.Start(dir)
			w.out.Reset(fullDisk{})
			_, err := write(&w, false, tuples)
			if _, gone := os.Stat(w.run.path); !errors.Is(err, syscall.ENOSPC) || gone == nil {
				t.Fatalf("got %v, and of the file %v", err, gone)
			}
			w.Start(dir)
			run, err := write(&w, false, tuples)
			must(t, err)
			if got, err := scan(run, 0); !slices.Equal(got, tuples) {
				t.Errorf("the next run has %d tuples: %v", len(got), err)
			}
		})
	}
}
