package hybridjoin

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/util/zipf"
)

// Few distinct hashes make long runs of places, which wrap around the end of the table.
func TestSlotsEqualAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var table slots
	hashes := map[uint64]keyHash{}
	find := func(hash keyHash, wanted uint64) (bool, int) {
		number, at := table.first(hash)
		for number != 0 && number != wanted {
			number, at = table.next(hash, at)
		}
		return number != 0, at
	}
	for step := range 20_000 {
		number := 1 + random.Uint64N(uint64(2+step/100))
		if hash, ok := hashes[number]; ok {
			_, at := find(hash, number)
			table.remove(at)
			delete(hashes, number)
			if found, _ := find(hash, number); found {
				t.Fatalf("step %d: %d is still there", step, number)
			}
		} else {
			hashes[number] = ^keyHash(random.Uint32N(16) << 28)
			table.insert(hashes[number], number)
		}
		for number, hash := range hashes {
			if found, _ := find(hash, number); !found || table.count != len(hashes) {
				t.Fatalf("step %d: %d is lost, or the count %d is not %d", step, number, table.count, len(hashes))
			}
		}
	}
}

// Whatever is evicted, replaced or resized, a hit has the rows that were stored with a stamp as new as it asks for.
func TestHitsAreRightAndStayRight(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	rowsOf := func(key string, stamp moment) Rows {
		return Rows{strings.Repeat(fmt.Sprint(key, stamp), int(hashOf(fmt.Sprint(key, stamp/3))%4*20))}
	}
	var h hot
	defer h.resize(0)
	stamps := map[string]moment{}
	kept := map[Rows]string{}
	hits := map[bool]int{}
	for step := range 60_000 {
		if step%5000 == 0 {
			h.resize(4<<10 + random.Int64N(200<<10))
		}
		if step%50 == 0 {
			h.rebalance()
			if h.narrow.used() > h.size {
				t.Fatalf("step %d: %d bytes are in use of %d", step, h.narrow.used(), h.size)
			}
		}
		key := fmt.Sprint(random.IntN(1 + random.IntN(1000)))
		if stamps[key] == 0 || random.IntN(20) == 0 {
			stamps[key]++
		}
		want := rowsOf(key, stamps[key])
		got, hit := h.get(hashOf(key), key, stamps[key])
		if !hit {
			h.set(hashOf(key), key, stamps[key], want, 1)
			continue
		}
		if got != want {
			t.Fatalf("step %d: %s gave %q, want %q", step, key, got, want)
		}
		kept[got] = want.packed
		hits[got.Size() > widestNarrow]++
	}
	for got, want := range kept {
		if got.packed != want {
			t.Fatalf("the rows %q became %q after their hit", want, got)
		}
	}
	if hits[false] == 0 || hits[true] == 0 {
		t.Errorf("hits of narrow and wide entries: %d and %d", hits[false], hits[true])
	}
}

func TestHitRatioIsNearTheBestPossible(t *testing.T) {
	const rows, tuples = 200_000, 400_000
	var h hot
	h.resize(512 << 10)
	keys := zipf.NewScattered(rows, 1, 1)
	hits := 0
	for i := range 2 * tuples {
		key := fmt.Sprintf("%08d", keys.Next())
		if _, hit := h.get(hashOf(key), key, 1); !hit {
			h.set(hashOf(key), key, 1, Rows{"twenty bytes of rows"}, 1)
		} else if i >= tuples {
			hits++
		}
		if i%1000 == 0 {
			h.rebalance()
		}
	}
	var held, all float64
	for rank := 1; rank <= rows; rank++ {
		all += 1 / float64(rank)
		if rank == h.narrow.index.count {
			held = all
		}
	}
	if got := float64(hits) / tuples; h.narrow.index.count < 9000 || got < 0.94*held/all {
		t.Errorf("%d entries give a hit ratio of %.3f, and the most frequent keys would give %.3f",
			h.narrow.index.count, got, held/all)
	}
}
