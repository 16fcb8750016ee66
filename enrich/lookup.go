package enrich

import (
	"context"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/master"
)

// maxMasterRows is the most rows that the lookups may make of one record.
const maxMasterRows = 100_000

// A lookupStage gives each row its master rows. The join emits matches as they come; the stage puts them in
// their rows' places, and passes rows on in the order they came.
type lookupStage struct {
	*lookupPlan
	join       *hybridjoin.Join[ticket]
	linger     time.Duration // the longest that a key waits for others to share its probe
	batchBytes int
	queue      []*pending // oldest first
	keyValues  []value.Value
	keyBytes   int // of one key, as of the last batch

	busy     meter
	stalled  meter        // full, with nothing to pass on: only the master can help
	admitted atomic.Int64 // bytes, as counted in the join

	mu      sync.Mutex // guards what the monitor shares
	sampler *costmodel.Sampler
	survey  master.Survey
	seed    maphash.Seed
}

// A pending is a batch whose rows are being matched.
type pending struct {
	*batch
	matches []hybridjoin.Rows // by row
	waiting []bool            // by row
	open    int               // how many rows wait
	badKeys map[int]error     // by row
	times   []int64           // by row, for as_of
	passed  int               // the rows before this one have been passed on
	settled int               // and those before this one no longer wait
	held    int               // bytes, as counted in the join
	matched int               // those of them that are matches
}

// A ticket is a row of a pending batch.
type ticket struct {
	pending *pending
	row     int
}

func newLookupStage(plan *lookupPlan, settings hybridjoin.Settings, b budget, linger time.Duration) *lookupStage {
	s := &lookupStage{lookupPlan: plan, linger: linger, batchBytes: b.batch, keyValues: make([]value.Value, len(plan.key)), keyBytes: 8}
	s.sampler, s.survey, s.seed = costmodel.NewSampler(b.sampledKeys), plan.survey, maphash.MakeSeed()
	s.join = hybridjoin.New(plan.table.Master(), s.match, settings, hybridjoin.Options{
		MaxAge: plan.MaxAge, MaxLag: plan.maxLag(), MaxRows: maxMasterRows, BufferBytes: b.probe, Retry: plan.table.Retry,
	})
	return s
}

func (s *lookupStage) run(ctx context.Context, in <-chan *batch, out chan<- *batch) error {
	defer s.join.Close()
	timer := time.NewTimer(s.linger)
	defer timer.Stop()
	var next *batch // ready to be passed on
	var caughtUp, overdue bool
	for in != nil || next != nil || len(s.queue) > 0 {
		intake := in
		outlet := out
		idle := s.join.Queued() == 0
		if s.join.Full() && len(s.queue) > 0 {
			intake = nil
		}
		if next == nil {
			outlet = nil
		}
		stalled := intake == nil && outlet == nil
		ready := false
		if stalled {
			s.stalled.begin()
		}
		select {
		case b, ok := <-intake:
			if !ok {
				in = nil
				break
			}
			caughtUp = b.caughtUp
			s.admit(b)
		case outlet <- next:
			next = nil
		case <-s.join.Ready():
			ready = true
		case <-timer.C:
			overdue = !idle
		case <-ctx.Done():
			return ctx.Err()
		}
		if stalled {
			s.stalled.end()
		}
		if ready {
			if err := s.collect(); err != nil {
				return err
			}
		}
		queued := s.join.Queued()
		s.join.Dispatch(in == nil || overdue || caughtUp && len(in) == 0)
		if left := s.join.Queued(); left < queued || idle && left > 0 { // the keys that are left are new
			overdue = false
			timer.Reset(s.linger)
		}
		if next == nil {
			next = s.nextPiece()
		}
	}
	close(out)
	return nil
}

func (s *lookupStage) collect() error {
	defer s.busy.since(time.Now())
	return s.join.Collect()
}

func (s *lookupStage) admit(b *batch) {
	defer s.busy.since(time.Now())
	s.mu.Lock()
	defer s.mu.Unlock()
	p := &pending{batch: b, matches: make([]hybridjoin.Rows, b.rows()), waiting: make([]bool, b.rows())}
	keys := newArena(b.rows() * s.keyBytes)
	if s.asOf != nil {
		p.times = make([]int64, b.rows())
	}
	s.join.Add(func(yield func(string, ticket) bool) {
		var key []byte
		for row := range b.rows() {
			action := b.actionOf(b.recordOf[row])
			if action == deleting {
				continue
			}
			var at int64
			var possible bool
			var err error
			key, at, possible, err = s.keyOf(key[:0], b.row(row))
			if action == partial && unchanged(s.scope.slots, s.scope.values) > 0 {
				err = errUnchanged
			}
			if p.times != nil {
				p.times[row] = at
			}
			if err != nil {
				if p.badKeys == nil {
					p.badKeys = map[int]error{}
				}
				p.badKeys[row] = err
			} else if possible {
				p.waiting[row] = true
				p.open++
				if hash := maphash.Bytes(s.seed, key); s.sampler.Count(hash) {
					s.sampler.Observe(hash, s.survey.Position(key))
				}
				if !yield(keys.keep(key), ticket{p, row}) {
					return
				}
			}
		}
	})
	s.keyBytes = min((keys.used+b.rows())/(b.rows()+1), 1024)
	s.hold(p, b.size()+keys.reserved+b.rows()*(tupleHeader+1)+8*len(p.times)+len(p.badKeys)*failureSize)
	s.admitted.Add(int64(p.held))
	s.queue = append(s.queue, p)
}

// keyOf appends a row's key, and returns its time for as_of. It leaves the values that made the key in s.keyValues.
func (s *lookupStage) keyOf(dst []byte, row []value.Tuple) (key []byte, at int64, possible bool, err error) {
	values := s.scope.unpack(row)
	for i, program := range s.key {
		if s.keyValues[i], err = program.Eval(values); err != nil {
			return dst, 0, false, err
		}
	}
	if key, possible, err = s.table.AppendKey(dst, s.keyValues); s.asOf != nil && err == nil {
		var timed bool
		at, timed, err = s.asOf.timeOf(values)
		possible = possible && timed
	}
	return key, at, possible, err
}

func (s *lookupStage) match(t ticket, rows hybridjoin.Rows) {
	p := t.pending
	p.matches[t.row], p.waiting[t.row] = rows, false
	p.open--
	p.matched += rows.Size()
	s.hold(p, rows.Size())
}

func (s *lookupStage) hold(p *pending, bytes int) {
	p.held += bytes
	s.join.Hold(bytes)
}

func (s *lookupStage) because(reason deadletter.Reason, format string, args ...any) *deadletter.Cause {
	return deadletter.Because(reason, "lookup %s: "+format, append([]any{s.Name.Value}, args...)...)
}
