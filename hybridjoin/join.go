package hybridjoin

import (
	"cmp"
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// A moment is nanoseconds on the monotonic clock since the Join was made, and never 0.
type moment int64

// A Join matches tuples with master rows. The caller knows a tuple by a ticket of type T.
// Tune, Invalidate, InvalidateKey, Vouch and Stats may be called from any goroutine, and all else only by the owner.
type Join[T any] struct {
	// Once New has returned, only the owner changes these.
	prober   prober
	emit     func(T, Rows)
	settings Settings
	hot      hot
	hs       streamTable[T]
	held     int64 // see Hold
	launched int64 // probes, in all
	groups   int64 // of tuples or keys; see stopwatch
	inFlight int   // probes
	keyBytes int   // the buffer that a key's rows take, going by the last probe for keys
	totals   Stats

	// These are safe to use from any goroutine.
	born        time.Time
	invalidated atomic.Int64 // a moment
	vouched     atomic.Int64 // a moment, or 0
	stale       staleKeys
	ready       chan struct{}
	probes      sync.WaitGroup
	ctx         context.Context // of the probes
	cancel      context.CancelFunc

	mu        sync.Mutex // guards what follows
	done      []*probe   // finished, and not yet collected
	tuned     *Settings  // not yet applied
	published Stats
}

// New returns a Join that calls emit once for each tuple. emit may call Hold, and nothing else of the Join.
func New[T any](master Master, emit func(ticket T, rows Rows), settings Settings, options Options) *Join[T] {
	// A probe reads one row more than MaxRows and counts in 32 bits, and maxProbeKeys doubles BufferBytes.
	options.MaxRows = min(cmp.Or(max(0, options.MaxRows), 100_000), math.MaxInt32-1)
	options.BufferBytes = min(cmp.Or(max(0, options.BufferBytes), 4<<20), math.MaxInt/2)
	ranges, _ := master.(RangeMaster)
	j := &Join[T]{
		prober:   prober{master, ranges, options},
		emit:     emit,
		keyBytes: 2 * runBytes,
		born:     time.Now(),
		ready:    make(chan struct{}, 1),
	}
	j.ctx, j.cancel = context.WithCancel(context.Background())
	j.hs.reset()
	j.apply(settings)
	j.publish()
	return j
}

// Close ends the probes in flight and frees H_R. Tuples that still wait are never emitted.
func (j *Join[T]) Close() {
	j.cancel()
	j.probes.Wait()
	j.hot.resize(0)
}

func (j *Join[T]) now() moment { return moment(time.Since(j.born)) + 1 }

// notBefore returns the moment before which rows are too old for a tuple that comes now.
func (j *Join[T]) notBefore() moment {
	now := j.now()
	age := moment(j.prober.MaxAge)
	if lag := moment(j.prober.MaxLag); lag > 0 && moment(j.vouched.Load()) < now-lag {
		age = min(age, lag) // the caller has not vouched lately, so an invalidation may be missing
	}
	return max(now-age, moment(j.invalidated.Load())+1)
}

// Hold counts memory that the caller keeps for the tuples in H_S as part of H_S. A negative amount frees it.
func (j *Join[T]) Hold(bytes int) { j.held += int64(bytes) }

func (j *Join[T]) hsBytes() int64 { return j.hs.bytes() + j.held }

// Full reports whether H_S has no room.
func (j *Join[T]) Full() bool { return j.hsBytes() >= j.settings.WaitingBytes }

// Queued returns the number of keys that wait for a probe to be launched.
func (j *Join[T]) Queued() int { return j.hs.queued }

// Ready fires when Collect has something to do.
func (j *Join[T]) Ready() <-chan struct{} { return j.ready }

// Collect emits the tuples that finished probes have resolved, and applies new settings.
// After an error the Join can only be closed.
func (j *Join[T]) Collect() error {
	j.mu.Lock()
	done := j.done
	tuned := j.tuned
	j.done = nil
	j.tuned = nil
	j.mu.Unlock()
	if tuned != nil {
		j.apply(*tuned)
	}
	for _, p := range done {
		if p.err != nil {
			return p.err
		}
		j.resolve(p)
	}
	if j.hs.keys == 0 && j.hs.reserved() > j.settings.WaitingBytes {
		j.hs.reset() // the slabs never shrink, and can be dropped only while they are empty
	}
	j.publish()
	return nil
}

// Wait launches probes, in a hurry or not, and collects at least one if any tuple waits.
// It reports whether tuples remain in H_S.
func (j *Join[T]) Wait(ctx context.Context, hurry bool) (more bool, err error) {
	j.Dispatch(hurry)
	if j.inFlight == 0 {
		j.Dispatch(true)
	}
	if j.inFlight == 0 {
		return false, nil
	}
	select {
	case <-j.ready:
		err = j.Collect()
	case <-ctx.Done():
		err = ctx.Err()
	}
	return j.hs.keys > 0, err
}

// Tune changes the settings, at the next Collect.
func (j *Join[T]) Tune(settings Settings) { j.signal(func() { j.tuned = &settings }) }

// Invalidate makes all rows that were read until now too old for the tuples that come later.
func (j *Join[T]) Invalidate() {
	j.mu.Lock() // so that the moment never goes back
	defer j.mu.Unlock()
	j.invalidated.Store(int64(j.now()))
}

// InvalidateKey is Invalidate for one key, and for the few others that share its stamp.
func (j *Join[T]) InvalidateKey(key string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.stale.stamp(key, j.now())
}

// Vouch says that all that changed in the master before a time has been invalidated. See Options.MaxLag.
func (j *Join[T]) Vouch(asOf time.Time) { j.vouched.Store(int64(asOf.Sub(j.born))) }

// Stats returns the figures as of the last Add or Collect.
func (j *Join[T]) Stats() Stats {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.published
}

// signal makes a change under the lock, and has Ready fire.
func (j *Join[T]) signal(change func()) {
	j.mu.Lock()
	change()
	j.mu.Unlock()
	select {
	case j.ready <- struct{}{}:
	default:
	}
}

func (j *Join[T]) apply(s Settings) {
	if s.Probe != Range || j.prober.ranges == nil {
		s.Probe = Keys
	}
	s.HotBytes = max(0, s.HotBytes)
	s.WaitingBytes = max(1, s.WaitingBytes)
	s.ProbeRows = max(1, s.ProbeRows)
	s.Probes = max(1, s.Probes)
	j.settings = s
	j.hot.resize(s.HotBytes)
}

// publish updates what Stats returns.
func (j *Join[T]) publish() {
	stats := j.totals
	stats.Settings = j.settings
	stats.HotBytes = j.hot.rebalance()
	stats.WaitingBytes = j.hsBytes()
	stats.WaitingTuples = j.hs.tupleCount
	stats.KeyBytes = j.hs.cost(1, 1)
	stats.HotEntryBytes = hotCost(j.keyBytes - runBytes + hotHeader)
	stats.MaxProbeKeys = j.maxProbeKeys()
	j.mu.Lock()
	defer j.mu.Unlock()
	j.published = stats
}
