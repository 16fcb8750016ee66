package admin

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/percent"
)

// A fake is a pipeline with one lookup, product.
type fake struct {
	mu          sync.Mutex
	status      status.Status
	letters     []status.DeadLetter // newest first
	err         error               // of every method that has one
	invalidated int
	polls       int // calls of Status
	replayStep  int64
}

func newFake() *fake {
	now := time.Now()
	settings := status.Settings{HotBytes: 32 << 20, WaitingBytes: 8 << 20, Probe: "keys", ProbeRows: 2000, Probes: 2}
	f := &fake{status: status.Status{
		Name:          "sales",
		Started:       now.Add(-time.Hour),
		Ready:         true,
		Records:       200003,
		Rows:          200001,
		DeadLetters:   map[string]int64{"malformed": 1, "no_match": 1},
		Skipped:       map[string]int64{"filter": 0},
		Point:         status.Point{At: now, Rate: 90000, Lag: 70, LatencyP50: .02, LatencyP99: .08},
		PredictedRate: 100000,
		LatencyTarget: 1,
		Bottleneck:    "commit",
		Stages: []status.Stage{
			{Name: "fetch", Kind: "fetch", Detail: "sales", Busy: .25},
			{Name: "commit", Kind: "commit", Detail: "fact", Busy: .95},
		},
		Memory: status.Memory{Limit: 64 << 20, Components: []status.Component{
			{Name: "fetch", Budget: 8 << 20},
			{Name: "hot product", Budget: 32 << 20, Used: new(int64(4096))},
		}},
		Lookups: []status.Lookup{{
			Name: "product", Table: "products", Tuples: 1000, Hits: 750, HitRatio: .75, Retunings: 1,
			Tuning: status.Tuning{Settings: settings, Ranges: true, PredictedRate: 100000, MeasuredRate: 90000},
			Probes: map[string]status.Probes{
				"keys": {Count: 4, Rows: 240, Keys: 250, Seconds: .02, FixedSeconds: .001, RowSeconds: 2e-6},
			},
			Changes: []status.Change{{At: now, Settings: settings, Reason: "the first measurements"}},
		}},
		Partitions: []status.Partition{{Topic: "sales", Partition: 0, Committed: 200003, Lag: 70}},
		Members:    []status.Member{{ID: "etl1-41-0a1b", Self: true, Rate: 90000, Lag: 70, Tasks: []status.Task{{}}}},
	}}
	f.status.EndToEnd.Add(.004, 3)
	f.status.EndToEnd.Add(1e6, 1)
	return f
}

// with runs use under the lock.
func (f *fake) with(use func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	use()
}

func (f *fake) Status() (s status.Status) {
	f.with(func() {
		f.polls++
		s = f.status
		s.Lookups = slices.Clone(s.Lookups)
	})
	return s
}

func (f *fake) History() (points []status.Point) {
	f.with(func() {
		for age := 2; age > 0; age-- {
			points = append(points, status.Point{At: f.status.At.Add(time.Duration(-age) * time.Second), Rate: 80000})
		}
	})
	return points
}

func (f *fake) Pause(paused bool) { f.with(func() { f.status.Paused = paused }) }

func (f *fake) AcceptDeadLetters(context.Context) error { return nil }

// edited returns the lookup's tuning with the edits, and keeps it if apply is set.
func (f *fake) edited(lookup string, e status.Edits, apply bool) (status.Tuning, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.err != nil {
		return status.Tuning{}, f.err
	}
	if lookup != "product" {
		return status.Tuning{}, fmt.Errorf("lookup %s: %w", lookup, status.ErrNotFound)
	}
	t := f.status.Lookups[0].Tuning
	pin(&t, "hot_bytes", &t.HotBytes, e.HotBytes)
	pin(&t, "waiting_bytes", &t.WaitingBytes, e.WaitingBytes)
	pin(&t, "probe", &t.Probe, e.Probe)
	pin(&t, "probe_rows", &t.ProbeRows, e.ProbeRows)
	if apply {
		f.status.Lookups[0].Tuning = t
	}
	return t, nil
}

func pin[T any](t *status.Tuning, name string, setting *T, e status.Edit[T]) {
	if e.Given {
		t.Pinned = slices.DeleteFunc(slices.Clone(t.Pinned), func(pinned string) bool { return pinned == name })
	}
	if e.Value != nil {
		*setting = *e.Value
		t.Pinned = append(t.Pinned, name)
	}
}

func (f *fake) Tune(lookup string, e status.Edits) (status.Tuning, error) {
	return f.edited(lookup, e, true)
}

func (f *fake) Predict(lookup string, e status.Edits) (status.Prediction, error) {
	t, err := f.edited(lookup, e, false)
	return status.Prediction{Settings: t.Settings, PredictedRate: 123000, HitRatio: .5}, err
}

func (f *fake) Curve(lookup string) ([]status.Prediction, error) {
	_, err := f.edited(lookup, status.Edits{}, false)
	return []status.Prediction{
		{Settings: status.Settings{Probe: "keys"}, PredictedRate: 40000},
		{Settings: status.Settings{Probe: "keys", HotBytes: 36 << 20}, PredictedRate: 100000},
	}, err
}

func (f *fake) Invalidate(lookup string) error {
	_, err := f.edited(lookup, status.Edits{}, false)
	if err == nil {
		f.with(func() { f.invalidated++ })
	}
	return err
}

func (f *fake) DeadLetters(ctx context.Context, q status.DeadLetterQuery) (page []status.DeadLetter, err error) {
	if _, bounded := ctx.Deadline(); !bounded {
		panic("a query without a deadline")
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, l := range f.letters {
		inRange := q.Before == 0 || l.ID < q.Before
		ofReason := q.Reason == "" || l.Reason == q.Reason
		if inRange && ofReason && len(page) < q.Limit {
			page = append(page, l)
		}
	}
	return page, f.err
}

// Replay skips the late letters, and stops after replayStep letters if that is set.
func (f *fake) Replay(_ context.Context, q status.ReplayQuery) (r status.Replayed, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.err != nil {
		return r, f.err
	}
	if f.replayStep > 0 && len(f.letters) > 0 {
		q.Before = cmp.Or(q.Before, f.letters[0].ID+1)
		if end := q.After + f.replayStep; end+1 < q.Before {
			r.Next = &status.IDRange{After: end, Before: q.Before}
			q.Before = end + 1
		}
	}
	f.letters = slices.DeleteFunc(f.letters, func(l status.DeadLetter) bool {
		inRange := l.ID > q.After && (q.Before == 0 || l.ID < q.Before)
		ofReason := q.Reason == "" || l.Reason == q.Reason
		listed := q.IDs == nil || slices.Contains(q.IDs, l.ID)
		switch {
		case !inRange || !ofReason || !listed:
			return false
		case l.Reason == "late":
			r.Skipped++
			return false
		}
		r.Replayed++
		return true
	})
	f.status.Waiting += r.Replayed
	return r, nil
}

// addLetter adds the newest dead letter. Ids count from 1.
func (f *fake) addLetter(reason, value string) {
	f.with(func() {
		f.letters = slices.Insert(f.letters, 0, status.DeadLetter{
			ID:        int64(len(f.letters) + 1),
			Stream:    "sale",
			Topic:     "sales",
			Reason:    reason,
			Detail:    "cannot use " + value,
			Value:     []byte(value),
			ValueSize: int64(len(value)),
			Headers:   `{"trace":"abc"}`,
			CreatedAt: time.Now(),
		})
	})
}

// withJoins adds two more streams.
func (f *fake) withJoins() *fake {
	f.status.Stages = slices.Insert(f.status.Stages, 1, status.Stage{Name: "join", Kind: "join", Busy: .5})
	memory := status.Component{Name: "joins", Budget: 16 << 20, Used: new(int64(12 << 20))}
	f.status.Memory.Components = append(f.status.Memory.Components, memory)
	self := &f.status.Members[0]
	self.MemoryBudget = 13 << 20
	self.Tasks = []status.Task{{MemoryBytes: 12 << 20, DiskBytes: 40 << 20, ResultRate: 520, Productivity: 10}}
	f.status.Members = append(f.status.Members,
		status.Member{ID: "etl2-7-99f0", Rate: 4000, Lag: 1200, MemoryBudget: 13 << 20, Tasks: []status.Task{
			{ID: 1, MemoryBytes: 3 << 20, ResultRate: 900, Productivity: 300},
			{ID: 2, MemoryBytes: 1 << 20, Replaying: true},
		}},
		status.Member{ID: "etl3-7-c4d2", MemoryBudget: 13 << 20, Tasks: []status.Task{}})
	operators := []status.Operator{
		{Name: "payment", State: "blocked", MemoryBytes: 4096, MemoryTuples: 30, OnArrival: 1000},
		{
			Name: "parcel", State: "disk-merge",
			MemoryBytes: 11 << 20, DiskBytes: 40 << 20, Runs: 9, Merges: 4,
			OnArrival: 600, FromDisk: 300, Unmatched: 100,
		},
	}
	f.status.Joins = &status.Joins{
		Tasks:        1,
		MemoryBudget: 16 << 20,
		MemoryBytes:  12 << 20,
		DiskBytes:    40 << 20,
		SpilledBytes: 123456,
		JoinTuning: status.JoinTuning{
			FlushPolicy: "adaptive-global",
			FlushAt:     "90%",
			FlushSize:   "5%",
			Operators:   operators,
		},
		Streams: []status.Stream{
			{Name: "sale", Topic: "sales", Watermark: new(time.Unix(1700000090, 5e8)), HeldBy: new(int32(0))},
			{
				Name: "payment", Topic: "payments",
				Watermark: new(time.Unix(1700000000, 5e8)), HeldBy: new(int32(3)), Idle: 2,
			},
			{Name: "parcel", Topic: "parcels", HeldBy: new(int32(1))},
		},
	}
	return f
}

func (f *fake) TuneJoins(e status.JoinEdits) (status.JoinTuning, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.status.Joins == nil {
		return status.JoinTuning{}, status.ErrNotFound
	}
	j := *f.status.Joins
	j.FlushPolicy = cmp.Or(e.FlushPolicy, j.FlushPolicy)
	if e.FlushAt != 0 {
		j.FlushAt = percent.Format(e.FlushAt)
	}
	if e.FlushSize != 0 {
		j.FlushSize = percent.Format(e.FlushSize)
	}
	f.status.Joins = &j
	return j.JoinTuning, nil
}
