package ledger

import (
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

func TestASetHasJustWhatWasAdded(t *testing.T) {
	for name, memory := range map[string]int64{"in memory": 1 << 20, "in a file": 0} {
		t.Run(name, func(t *testing.T) {
			const entries, perEntry = 10, 100
			r := rand.New(rand.NewPCG(1, 2))
			dir := filepath.Join(t.TempDir(), "new")
			added := map[[3]uint64]bool{}
			random := func() [3]uint64 {
				return [3]uint64{1 + r.Uint64N(20), r.Uint64N(20), math.MaxUint64 / (1 + r.Uint64N(8))}
			}
			s, err := NewSet(3, entries*perEntry, memory, dir)
			if err != nil || (s.file != nil) != (memory == 0) {
				t.Fatalf("got %+v, %v", s, err)
			}
			for range entries {
				var numbers []uint64
				for range perEntry {
					result := random()
					numbers = append(numbers, result[:]...)
					added[result] = true
				}
				if err := s.Add(Encode(numbers, 3)); err != nil {
					t.Fatal(err)
				}
			}
			for range 10_000 {
				result := random()
				if has, err := s.Has(result[:]); has != added[result] || err != nil {
					t.Fatalf("%v: got %v, %v", result, has, err)
				}
			}
			s.Close()
			if left, _ := os.ReadDir(dir); len(left) > 0 {
				t.Errorf("%v is left", left)
			}
		})
	}
}

func TestAnEmptySetHasNothing(t *testing.T) {
	s, err := NewSet(2, 0, 1<<10, "")
	if err != nil {
		t.Fatal(err)
	}
	if has, err := s.Has([]uint64{1, 0}); has || err != nil {
		t.Errorf("got %v, %v", has, err)
	}
}

func TestDamagedEntriesAreRefused(t *testing.T) {
	for name, entry := range map[string][]byte{
		"half a result":       Encode([]uint64{1}, 2),
		"half a number":       Encode([]uint64{1, 1 << 20}, 2)[:2],
		"no base record":      Encode([]uint64{0, 1}, 2),
		"more than announced": Encode([]uint64{1, 1, 2, 2}, 2),
	} {
		s, err := NewSet(2, 1, 1<<10, "")
		if err != nil {
			t.Fatal(err)
		}
		if err := s.Add(entry); !errors.Is(err, errCorrupt) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
