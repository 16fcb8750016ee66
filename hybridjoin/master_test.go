package hybridjoin_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
)

type row struct{ key, data string }

// A table is a master in memory that can fail, be slow and refuse keys.
type table struct {
	mu       sync.Mutex
	rows     []row // in the order of compare
	compare  func(a, b string) int
	random   *rand.Rand
	failures float64 // share of probes that fail half-way
	failed   int
	gate     chan struct{} // if set, a probe reads its rows and then waits here
}

var errOutage = errors.New("outage")

func newTable(seed uint64, compare func(a, b string) int, rows []row) *table {
	slices.SortStableFunc(rows, func(a, b row) int { return compare(a.key, b.key) })
	return &table{rows: rows, compare: compare, random: rand.New(rand.NewPCG(seed, 1))}
}

func isBad(key string) bool { return strings.HasPrefix(key, "bad") }

func (t *table) ProbeKeys(_ context.Context, keys []string, into *hybridjoin.Buffer) error {
	if !slices.IsSorted(keys) || len(slices.Compact(slices.Clone(keys))) != len(keys) {
		panic("the keys are not sorted and distinct")
	}
	if i := slices.IndexFunc(keys, isBad); i >= 0 {
		return fmt.Errorf("%w: %s", hybridjoin.ErrBadKey, keys[i])
	}
	return t.give(into, func() (found []row) {
		for _, key := range keys {
			for i := t.search(key); i < len(t.rows) && t.rows[i].key == key; i++ {
				found = append(found, t.rows[i])
			}
		}
		if t.random.IntN(2) == 0 {
			t.random.Shuffle(len(found), func(i, j int) { found[i], found[j] = found[j], found[i] })
		}
		return found
	})
}

func (t *table) search(key string) int {
	i, _ := slices.BinarySearchFunc(t.rows, key, func(r row, key string) int { return t.compare(r.key, key) })
	return i
}

func (t *table) give(into *hybridjoin.Buffer, find func() []row) (err error) {
	t.mu.Lock()
	found := find()
	slow := t.random.IntN(50) == 0
	if t.random.Float64() < t.failures {
		t.failed++
		found = found[:len(found)/2]
		err = errOutage
	}
	t.mu.Unlock()
	if slow {
		time.Sleep(time.Millisecond)
	}
	if t.gate != nil {
		t.gate <- struct{}{}
		<-t.gate
	}
	for _, r := range found {
		if !into.Add(r.key, []byte(r.data)) {
			break
		}
	}
	return err
}

type rangedTable struct {
	*table
	bytewise bool
}

func (t rangedTable) BytewiseOrder() bool { return t.bytewise }

func (t rangedTable) ProbeRange(_ context.Context, from string, into *hybridjoin.Buffer) error {
	if isBad(from) {
		return hybridjoin.ErrBadKey
	}
	return t.give(into, func() []row {
		rest := t.rows[t.search(from):]
		return slices.Clone(rest[:min(len(rest), into.Limit())])
	})
}

func describe(rows hybridjoin.Rows) string {
	if err := rows.Err(); err != nil {
		return "error: " + err.Error()
	}
	var all []string
	for !rows.Empty() {
		var data string
		data, rows = rows.Next()
		all = append(all, data)
	}
	slices.Sort(all)
	return fmt.Sprintf("%q", all)
}

func one[T any](key string, ticket T) func(func(string, T) bool) {
	return func(yield func(string, T) bool) { yield(key, ticket) }
}
