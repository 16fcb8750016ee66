package sink

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jonboulle/clockwork"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/enrichd/enrichd/enrich/internal/flow"
)

// An Owner holds the leases that chunks are committed under. A Committer never calls it during a commit.
type Owner interface {
	// Audit looks for commits that the warehouse has lost since it acknowledged them, as a failover can.
	Audit(ctx context.Context)
	// Committed says that a transaction has ended: checkpoints may have moved, and leases may have ended.
	Committed()
}

// auditEvery is how soon a lost commit of a quiet partition is found. A transaction finds those of its own partitions.
const auditEvery = 5 * time.Second

// CommitOptions say how a Committer works.
type CommitOptions struct {
	Output   Output
	Owner    Owner
	Counters *Counters
	Capacity int           // bytes of chunks that are queued or being written
	Linger   time.Duration // the longest that a chunk is held back for others to share its transaction
	Clock    clockwork.Clock
}

// A Committer is the stage that gathers chunks into transactions. One transaction takes half of the capacity at most,
// so that the next is encoded while this one is written. Run owns it; any goroutine may call Stats.
type Committer struct {
	options CommitOptions
	queue   chan *Chunk
	room    *semaphore.Weighted
	auditAt time.Time
	writing sync.Mutex // keeps an audit out of a commit

	busy        flow.Meter
	finished    flow.Meter
	queuedBytes atomic.Int64
}

// A transaction is the chunks that are committed together.
type transaction struct {
	chunks []*Chunk
	weight int       // the room that they hold
	start  time.Time // of their output
}

// NewCommitter returns a stage that must then be Run.
func NewCommitter(options CommitOptions) *Committer {
	const mostChunks = 1024
	return &Committer{
		options: options,
		queue:   make(chan *Chunk, mostChunks),
		room:    semaphore.NewWeighted(int64(options.Capacity)),
	}
}

// CommitStats are a Committer's totals and its present state.
type CommitStats struct {
	Busy        time.Duration
	Finished    time.Duration // the part of Busy that finished transactions took, to be set against their records
	QueuedBytes int64
	Writing     time.Duration // for how long the present transaction has been under way
	Obstacle    error         // see Output
}

// Stats returns the totals so far.
func (s *Committer) Stats() CommitStats {
	return CommitStats{
		Busy:        s.busy.Total(),
		Finished:    s.finished.Total(),
		QueuedBytes: s.queuedBytes.Load(),
		Writing:     s.busy.Open(),
		Obstacle:    s.options.Output.Obstacle(),
	}
}

// Add is called by the stage before. It waits until there is room.
func (s *Committer) Add(ctx context.Context, c *Chunk) error {
	weight := int64(s.weight(c))
	if err := s.room.Acquire(ctx, weight); err != nil {
		return err
	}
	s.queuedBytes.Add(weight)
	return flow.Send(ctx, s.queue, c)
}

// Finish is called by the stage before, after its last Add.
func (s *Committer) Finish() { close(s.queue) }

// weight lets a chunk of any size in, as a transaction of its own.
// Of those that are larger than all the room, it lets in one at a time.
func (s *Committer) weight(c *Chunk) int {
	if c.size > s.options.Capacity {
		return s.options.Capacity * 3 / 4
	}
	return min(c.size, s.options.Capacity/2)
}

func (s *Committer) free(weight int) {
	s.room.Release(int64(weight))
	s.queuedBytes.Add(-int64(weight))
}

// Run commits until Finish has been called and all is committed.
func (s *Committer) Run(ctx context.Context) error {
	s.auditAt = s.options.Clock.Now().Add(auditEvery)
	g, ctx := errgroup.WithContext(ctx)
	sent := make(chan transaction)
	g.Go(func() error {
		for t := range sent {
			if err := s.commit(ctx, t); err != nil {
				return err
			}
		}
		return nil
	})
	g.Go(func() error {
		defer close(sent)
		for {
			t := s.gather(ctx)
			if len(t.chunks) == 0 {
				return ctx.Err()
			}
			if err := s.write(ctx, t, sent); err != nil {
				return err
			}
		}
	})
	return g.Wait()
}

// gather returns the next transaction, which has no chunks at the end.
func (s *Committer) gather(ctx context.Context) (t transaction) {
	// Until the first chunk comes the timer is for the next audit, and from then on for the end of lingering.
	timer := s.options.Clock.NewTimer(s.auditIfDue(ctx))
	defer timer.Stop()
	for t.weight < s.options.Capacity/2 {
		select {
		case c, open := <-s.queue:
			if !open {
				return t
			}
			t.chunks = append(t.chunks, c)
			t.weight += s.weight(c)
			if c.input.Flush && len(s.queue) == 0 {
				return t
			}
			if len(t.chunks) == 1 {
				timer.Reset(s.options.Linger)
			}
		case <-timer.Chan():
			if len(t.chunks) > 0 {
				return t
			}
			timer.Reset(s.auditIfDue(ctx))
		case <-ctx.Done():
			return transaction{}
		}
	}
	return t
}

// write sends a transaction's rows and commits it. If the rows have left, the commit is handed to another goroutine.
// Otherwise nothing is gained by gathering ahead: the longer the queue is left alone, the larger the next transaction.
func (s *Committer) write(ctx context.Context, t transaction, commitLater chan<- transaction) error {
	t.start = time.Now()
	defer s.finished.Since(t.start)
	s.busy.Begin()
	defer s.busy.End()
	sent, err := s.options.Output.Send(ctx, t.chunks)
	if err != nil {
		return err
	}
	if !sent {
		return s.commit(ctx, t)
	}
	remaining := 0
	for _, c := range t.chunks {
		for i := range c.Parts {
			c.size -= cap(c.Parts[i].Data)
			c.Parts[i].Data = nil
		}
		remaining += s.weight(c)
	}
	s.free(t.weight - remaining)
	t.weight = remaining
	return flow.Send(ctx, commitLater, t)
}

func (s *Committer) commit(ctx context.Context, t transaction) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.commitInSteps(ctx, &t); err != nil {
		return err
	}
	for _, c := range t.chunks {
		c.Release()
	}
	s.free(t.weight)
	s.options.Owner.Committed()
	return nil
}

// commitInSteps commits in as many transactions as the output needs. After one that has failed it takes in what has
// been queued since, which may hold the parent of a refused row, or show that other rows pass. Only a table has such
// failures, and its commits are made by the goroutine that gathers.
func (s *Committer) commitInSteps(ctx context.Context, t *transaction) error {
	rest := t.chunks
	for {
		err := s.options.Output.Commit(ctx, rest)
		unfinished := errors.Is(err, errUnfinished)
		advanced := slices.ContainsFunc(rest, func(c *Chunk) bool { return c.Committed || c.dropped != nil })
		if advanced || !unfinished {
			s.options.Counters.count(rest, t.start) // some may be committed in spite of an error
			t.start = time.Now()
		}
		if !unfinished {
			return err
		}
		rest = slices.DeleteFunc(slices.Clone(rest), func(c *Chunk) bool { return c.Committed || c.Lease.Ended() })
		if len(rest) == 0 {
			return nil
		}
		for !advanced && len(s.queue) > 0 {
			c := <-s.queue
			rest = append(rest, c)
			t.chunks = append(t.chunks, c)
			t.weight += s.weight(c)
		}
	}
}

// auditIfDue returns the time until the next audit.
func (s *Committer) auditIfDue(ctx context.Context) time.Duration {
	clock := s.options.Clock
	if !clock.Now().Before(s.auditAt) {
		s.audit(ctx)
		s.auditAt = clock.Now().Add(auditEvery)
	}
	return clock.Until(s.auditAt)
}

func (s *Committer) audit(ctx context.Context) {
	s.busy.Begin()
	defer s.busy.End()
	s.writing.Lock()
	defer s.writing.Unlock()
	s.options.Owner.Audit(ctx)
}
