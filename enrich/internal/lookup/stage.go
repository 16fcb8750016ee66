// Package lookup is the stage that gives each row its master rows, by a hybridjoin.Join on a master table.
//
// The join emits matches as they come: at once from H_R, later from a probe. The stage puts each in its row's place,
// and passes rows on in the order in which they came:
//
//	admit.go   computes the keys of a batch, and hands them to the join
//	expand.go  makes the oldest rows whose probes are answered into a piece for the next stage
//	miss.go    decides what becomes of a row without a master row
//	insert.go  makes that master row
//	wait.go    sets its record aside to wait, and later tells whether its key has got rows
package lookup

import (
	"context"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/master"
)

// Options say how a stage works.
type Options struct {
	Budget   plan.Budget
	Linger   time.Duration // the longest that a key is held back for others to share its probe
	Settings hybridjoin.Settings
	Clock    clockwork.Clock
	NoWait   bool // `wait` has no effect, as in a preview, which stores nothing

	RecordBytes int // see plan.Plan.RecordBytes
}

// A Stage is one lookup. Run owns it; any goroutine may call its other methods.
type Stage struct {
	plan     *plan.Lookup
	options  Options
	tag      flow.Tag // of the rows that it looks up
	join     *hybridjoin.Join[ticket]
	keys     *keyMaker
	versions *versionFilter // nil without `as_of`
	inserter *inserter      // nil unless it inserts missing rows
	queue    []*pending     // oldest first
	keyBytes int            // of one key, as of the last batch
	seed     maphash.Seed   // for the sampler

	busy     flow.Meter
	stalled  flow.Meter
	admitted atomic.Int64

	mu         sync.Mutex // guards the rest
	sampler    *costmodel.Sampler
	survey     master.Survey
	roundTrips []time.Duration // the last few
}

// New returns a stage that must then be Run.
func New(l *plan.Lookup, options Options) *Stage {
	s := &Stage{
		plan:       l,
		options:    options,
		tag:        flow.TagOf(l.Branch),
		keys:       newKeyMaker(l),
		inserter:   newInserter(l),
		keyBytes:   8,
		seed:       maphash.MakeSeed(),
		sampler:    costmodel.NewSampler(options.Budget.SampledKeys),
		survey:     l.Survey,
		roundTrips: []time.Duration{l.RoundTrip},
	}
	if v := l.Validity; v != nil {
		s.versions = &versionFilter{Validity: v, values: make([]value.Value, max(v.From, v.To)+1)}
	}
	joinOptions := probeOptions(l, options.Budget)
	joinOptions.MaxAge = l.MaxAge
	if _, follows := plan.FollowMode(l.Lookup); follows {
		joinOptions.MaxLag = master.MaxLag
	}
	s.join = hybridjoin.New(l.Master.Master(), s.match, options.Settings, joinOptions)
	return s
}

func probeOptions(l *plan.Lookup, budget plan.Budget) hybridjoin.Options {
	return hybridjoin.Options{MaxRows: flow.MaxRows, BufferBytes: budget.Probe, Retry: l.Master.Retry}
}

// Run works until in is closed and all is passed on, and then closes out.
func (s *Stage) Run(ctx context.Context, in <-chan *flow.Batch, out chan<- *flow.Batch) error {
	defer s.join.Close()
	linger := s.options.Clock.NewTimer(s.options.Linger)
	defer linger.Stop()
	var next *flow.Batch // ready to be passed on
	var flush bool       // as the last batch asked
	var overdue bool     // the queued keys have lingered for long enough
	for in != nil || next != nil || len(s.queue) > 0 {
		intake, outlet := in, out
		if s.join.Full() && len(s.queue) > 0 {
			intake = nil
		}
		if next == nil {
			outlet = nil
		}
		hadKeys := s.join.Queued() > 0
		stalled := intake == nil && outlet == nil
		if stalled {
			s.stalled.Begin()
		}
		answered := false
		select {
		case b, open := <-intake:
			if open {
				flush = b.Flush
				s.admit(b)
			} else {
				in = nil
			}
		case outlet <- next:
			next = nil
		case <-s.join.Ready():
			answered = true
		case <-linger.Chan():
			overdue = hadKeys
		case <-ctx.Done():
			return ctx.Err()
		}
		if stalled {
			s.stalled.End()
		}
		if answered {
			if err := s.collect(); err != nil {
				return err
			}
		}
		if err := s.insertMisses(ctx); err != nil {
			return err
		}

		nothingFollows := in == nil || flush && len(in) == 0
		if s.dispatch(nothingFollows || overdue, hadKeys) {
			overdue = false
			linger.Reset(s.options.Linger)
		}
		if next == nil {
			next = s.nextPiece()
		}
	}
	close(out)
	return nil
}

func (s *Stage) collect() error {
	defer s.busy.Since(time.Now())
	return s.join.Collect()
}

// dispatch launches probes: full ones, or in a hurry any. It reports whether the keys that stay queued are new,
// so that their time to linger starts now.
func (s *Stage) dispatch(hurry, hadKeys bool) (keysAreNew bool) {
	before := s.join.Queued()
	s.join.Dispatch(hurry)
	left := s.join.Queued()
	launched := left < before
	return launched || !hadKeys && left > 0
}

// Tune changes the join's settings.
func (s *Stage) Tune(settings hybridjoin.Settings) { s.join.Tune(settings) }

// Invalidate makes all cached rows too old.
func (s *Stage) Invalidate() { s.join.Invalidate() }
