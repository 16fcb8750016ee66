package multijoin

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

func byStamp(a, b spill.Tuple) int { return cmp.Compare(a.Stamp, b.Stamp) }

func TestAHashStoreActsLikeAList(t *testing.T) {
	var s sorter
	for seed := range uint64(12) {
		r := rand.New(rand.NewPCG(seed, 0))
		e := &end{}
		keys := pick(r, 3, 300, 1<<30)
		window := pick[Time](r, 50, 3000)
		randomKey := func() key { return key{Hash: uint64(r.IntN(keys)) * 0x9E3779B97F4A7C15} }
		var h hashStore
		var all []spill.Tuple
		for now := range Time(6000) {
			size := 1 + r.IntN(100)
			if r.IntN(500) == 0 {
				size = r.IntN(5 * pageBytes)
			}
			all = append(all, spill.Tuple{
				Key:   randomKey(),
				Time:  int64(now) + r.Int64N(20),
				Stamp: stamp(now) + 1,
				Body:  strings.Repeat(string(rune('a'+now%26)), size),
			})
			if body, _, _ := h.insert(0, &all[now], nil); body != all[now].Body {
				t.Fatalf("seed %d: tuple %d is changed", seed, now)
			}
			if r.IntN(30) > 0 {
				continue
			}
			h.expire(0, now-window)
			k := all[max(0, int(now)-r.IntN(100))].Key
			lo := now - Time(r.Int64N(int64(window)))
			hi := now - Time(r.IntN(20))
			var got []spill.Tuple
			for _, found := range slices.Backward(h.probe(e, k, lo, hi, nil)) {
				got = append(got, found.Tuple)
			}
			want := slices.DeleteFunc(slices.Clone(all), func(t spill.Tuple) bool {
				return t.Key != k || Time(t.Time) < lo || Time(t.Time) > hi
			})
			if !slices.Equal(got, want) {
				t.Fatalf("seed %d at %d: a probe finds %d tuples, want %d", seed, now, len(got), len(want))
			}

			after := max(0, lo)
			fresh := tuple{}
			got = nil
			for next := h.since(e, stamp(after)).inKeyOrder(&s); next(&fresh); {
				got = append(got, fresh.Tuple)
			}
			inOrder := slices.IsSortedFunc(got, func(a, b spill.Tuple) int { return compareKeys(a.Key, b.Key) })
			slices.SortFunc(got, byStamp)
			if !inOrder || !slices.Equal(got, all[after:]) {
				t.Fatalf("seed %d at %d: %d tuples since %d, in key order: %v", seed, now, len(got), after, inOrder)
			}
		}
		if tuples, _ := h.size(0); tuples > int(window)+100+pageBytes/entryBytes {
			t.Errorf("seed %d: %d tuples are kept for a window of %d", seed, tuples, window)
		}
	}
}

func TestPageNumbersThatRunOutStartAgain(t *testing.T) {
	var h hashStore
	p := &h[0]
	p.heads = make([]link, 1024)
	p.first = maxPages - 3
	for i := range uint64(1000) {
		h.insert(0, &spill.Tuple{Key: key{Hash: i % 10}, Stamp: i, Body: padding}, nil)
	}
	if found := h.probe(&end{}, key{Hash: 7}, 0, 0, nil); len(found) != 100 || p.first != 1 {
		t.Errorf("found %d of 100 tuples, and the first page is %d", len(found), p.first)
	}
}

func TestABatchWithALateRecordIsRefusedWhole(t *testing.T) {
	r := newRig(t, onKey(2, 10), 1<<20, Options{})
	r.add(1, 5, "k")
	r.must(r.Advance([]Time{5, 5}))
	var b Batch
	for id, at := range []Time{6, 4, 7} {
		b.Append(Record{ID: uint64(id), Time: at, Attrs: []string{"k"}})
	}
	if err := r.AddBatch(0, &b); !errors.Is(err, ErrLate) {
		t.Fatalf("got %v", err)
	}
	r.wantResults(0)
	b.DropBefore(5)
	r.must(r.AddBatch(0, &b))
	r.wantResults(2)
}
