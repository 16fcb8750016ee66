package sink

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/enrich/internal/flow"
)

// A bench is a Committer's surroundings: its Output and its Owner. It notes what they are asked to do.
type bench struct {
	t         *testing.T
	clock     *clockwork.FakeClock
	committer *Committer
	sends     bool
	gate      chan struct{} // a commit ends once this lets it

	mu     sync.Mutex
	events []string
}

const (
	testLinger   = 100 * time.Millisecond
	testCapacity = 1000
)

func newBench(t *testing.T, sends bool) *bench {
	b := &bench{t: t, clock: clockwork.NewFakeClock(), sends: sends, gate: make(chan struct{})}
	b.committer = NewCommitter(CommitOptions{
		Output:   b,
		Owner:    b,
		Counters: &Counters{},
		Capacity: testCapacity,
		Linger:   testLinger,
		Clock:    b.clock,
	})
	go func() { _ = b.committer.Run(t.Context()) }() // which ends with the test's context
	synctest.Wait()
	return b
}

// note names each chunk by its rows.
func (b *bench) note(what string, chunks []*Chunk) {
	for _, c := range chunks {
		what += " " + string(rune(c.From))
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.events = append(b.events, what)
}

func (b *bench) Formats() []RowFormat  { return nil }
func (b *bench) Close()                {}
func (b *bench) Obstacle() error       { return nil }
func (b *bench) Committed()            {}
func (b *bench) Audit(context.Context) { b.note("audit", nil) }

func (b *bench) Send(_ context.Context, chunks []*Chunk) (bool, error) {
	if b.sends {
		b.note("send", chunks)
	}
	return b.sends, nil
}

func (b *bench) Commit(ctx context.Context, chunks []*Chunk) error {
	b.note("commit", chunks)
	select {
	case <-b.gate:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (b *bench) add(name rune, size int, flush bool) {
	input := &flow.Input{Origin: flow.NewStored(nil, nil), Flush: flush}
	if err := b.committer.Add(b.t.Context(), &Chunk{input: input, From: int(name), size: size}); err != nil {
		b.t.Fatal(err)
	}
	synctest.Wait()
}

// want checks what has happened since the last call.
func (b *bench) want(events ...string) {
	b.t.Helper()
	synctest.Wait()
	b.mu.Lock()
	defer b.mu.Unlock()
	if !slices.Equal(b.events, events) {
		b.t.Errorf("got %q, want %q", b.events, events)
	}
	b.events = nil
}

func TestATransactionEndsWhenItHasLingeredIsFlushedOrIsFull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, false)
		close(b.gate)
		b.add('a', 1, false)
		b.clock.Advance(testLinger - 1)
		b.add('b', 1, false)
		b.want()
		b.clock.Advance(1)
		b.want("commit a b")

		b.add('c', 1, false)
		b.add('d', 1, true)
		b.want("commit c d")

		b.add('e', testCapacity/2-1, false)
		b.add('f', 1, false)
		b.want("commit e f")
	})
}

func TestAnIdleCommitterAudits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, false)
		b.clock.Advance(auditEvery - 1)
		b.want()
		b.clock.Advance(1)
		b.want("audit")
		b.clock.Advance(auditEvery)
		b.want("audit")
	})
}

func TestChunksShareTheTransactionAfterASlowOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, false)
		for _, name := range "abc" {
			b.add(name, 1, true)
		}
		b.want("commit a")
		close(b.gate)
		b.want("commit b c")
	})
}

func TestRowsAreSentWhileTheLastOnesAreCommitted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, true)
		for _, name := range "abc" {
			b.add(name, 1, true)
		}
		b.want("send a", "commit a", "send b")
	})
}
