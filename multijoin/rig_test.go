package multijoin

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// A rig is a Join on a clock that only the test moves. Its methods fail the test.
type rig struct {
	*Join
	t       *testing.T
	clock   time.Time
	results map[id]bool
}

// onKey joins so many streams on their first attribute.
func onKey(streams int, window Time) []Condition {
	return slices.Repeat([]Condition{{Key: []Pair{{}}, Before: window, After: window}}, streams-1)
}

func newRig(t *testing.T, conditions []Condition, memory int64, options Options) *rig {
	t.Helper()
	r := &rig{t: t, clock: time.Unix(1, 0), results: map[id]bool{}}
	options.Dir = cmp.Or(options.Dir, t.TempDir())
	options.now = func() time.Time { return r.clock }
	var err error
	r.Join, err = New(conditions, func(_ Time, parts []Part) error {
		var result id
		for i, p := range parts {
			result[i] = p.ID
		}
		if r.results[result] {
			return fmt.Errorf("%v is repeated", result)
		}
		r.results[result] = true
		return nil
	}, Settings{Memory: memory}, options)
	r.must(err)
	t.Cleanup(func() { r.must(r.Close()) })
	return r
}

func (r *rig) must(err error) {
	if err != nil {
		r.t.Helper()
		r.t.Fatal(err)
	}
}

var padding = strings.Repeat("x", 100)

func (r *rig) record(at Time, attrs ...any) Record {
	record := Record{ID: uint64(r.added) + 1, Time: at, Payload: padding}
	for _, attr := range attrs {
		record.Attrs = append(record.Attrs, fmt.Sprint(attr))
	}
	return record
}

func (r *rig) add(stream int, at Time, attrs ...any) { r.must(r.Add(stream, r.record(at, attrs...))) }

// fill adds a record for each of so many keys.
func (r *rig) fill(stream, keys int) {
	for key := range keys {
		r.add(stream, 0, key)
	}
}

func (r *rig) merge(backlog int) Next {
	next, err := r.Merge(backlog)
	r.must(err)
	return next
}

// toDisk flushes all state, and waits until it is written.
func (r *rig) toDisk() {
	r.flush(1 << 40)
	r.files()
}

// files returns the runs, once all are written.
func (r *rig) files() []string {
	for len(r.flushes) > 0 {
		r.collect(true)
	}
	runs, err := filepath.Glob(filepath.Join(r.options.Dir, "*", "*.run"))
	r.must(err)
	return runs
}

func (r *rig) states() (states []State) {
	r.publish(true)
	for _, op := range r.Stats().Operators {
		states = append(states, op.State)
	}
	return states
}

func (r *rig) wantResults(n int) {
	r.t.Helper()
	if len(r.results) != n {
		r.t.Fatalf("%d results, want %d", len(r.results), n)
	}
}
