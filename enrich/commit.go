package enrich

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// A commitStage gathers chunks into transactions. It takes half of its room at most, so that
// the next transaction is encoded while this one is written.
type commitStage struct {
	db       *store.DB
	table    *warehouse.Table // nil for a topic
	topic    *topicOutput     // nil for a table
	counters *counters
	linger   time.Duration // the longest that a chunk waits for others to share its transaction
	source   *source       // is told after each transaction
	busy     meter
	finished meter        // the part of busy that finished transactions took, which the tuner sets against their records
	queued   atomic.Int64 // bytes
	auditAt  time.Time
	writing  sync.Mutex // keeps an audit out of a transaction

	capacity int
	room     *semaphore.Weighted
	queue    chan *chunk
}

func (s *commitStage) weight(c *chunk) int { return min(c.size, s.capacity/2) }

// add is called by the stage before. It waits until there is room.
func (s *commitStage) add(ctx context.Context, c *chunk) error {
	if err := s.room.Acquire(ctx, int64(s.weight(c))); err != nil {
		return err
	}
	s.queued.Add(int64(s.weight(c)))
	return send(ctx, s.queue, c)
}

func (s *commitStage) run(ctx context.Context) error {
	s.auditAt = time.Now().Add(auditEvery)
	if s.topic != nil {
		return s.runToTopic(ctx)
	}
	for {
		chunks, weight := s.gather(ctx)
		if len(chunks) == 0 {
			return ctx.Err()
		}
		start := time.Now()
		s.busy.begin()
		err := s.write(ctx, chunks, weight, start)
		s.busy.end()
		s.finished.since(start)
		if err != nil {
			return err
		}
	}
}

// write commits chunks whose output began at some time, and frees their room.
func (s *commitStage) write(ctx context.Context, chunks []*chunk, weight int, start time.Time) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	err := s.commit(ctx, chunks)
	s.counters.count(chunks, start)
	if err != nil {
		return err
	}
	for _, c := range chunks {
		if c.to == c.input.count {
			c.input.release()
		}
	}
	s.release(weight)
	s.source.committed()
	return nil
}

func (s *commitStage) commit(ctx context.Context, chunks []*chunk) error {
	if s.table == nil {
		bare := make([]*store.Chunk, len(chunks))
		for i, c := range chunks {
			bare[i] = c.Chunk.Chunk
		}
		return s.db.Commit(ctx, bare, nil)
	}
	load := make([]*warehouse.Chunk, len(chunks))
	for i, c := range chunks {
		load[i] = &c.Chunk
	}
	return s.table.Commit(ctx, s.db, load)
}

func (s *commitStage) release(weight int) {
	s.room.Release(int64(weight))
	s.queued.Add(-int64(weight))
}

const auditEvery = 5 * time.Second

// audit looks for commits that a failover has lost, if that is due, and returns the time until it is due again.
// A transaction finds those of its own partitions, but not those of a quiet one.
func (s *commitStage) audit(ctx context.Context) time.Duration {
	if !time.Now().Before(s.auditAt) {
		s.busy.begin()
		defer s.busy.end()
		s.writing.Lock()
		s.db.Audit(ctx, s.source.leases())
		s.source.committed()
		s.writing.Unlock()
		s.auditAt = time.Now().Add(auditEvery)
	}
	return time.Until(s.auditAt)
}

// gather returns the next transaction's chunks, or none at the end.
func (s *commitStage) gather(ctx context.Context) (chunks []*chunk, weight int) {
	deadline := time.NewTimer(s.audit(ctx))
	defer deadline.Stop()
	for weight < s.capacity/2 {
		select {
		case c, ok := <-s.queue:
			if !ok {
				return chunks, weight
			}
			chunks, weight = append(chunks, c), weight+s.weight(c)
			if c.input.caughtUp && len(s.queue) == 0 {
				return chunks, weight
			}
			if len(chunks) == 1 {
				deadline.Reset(s.linger)
			}
		case <-deadline.C:
			if len(chunks) > 0 {
				return chunks, weight
			}
			deadline.Reset(s.audit(ctx))
		case <-ctx.Done():
			return nil, 0
		}
	}
	return chunks, weight
}
