package group

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// leaveTimeout bounds Group.Close when the coordinator does not answer.
const leaveTimeout = 2 * time.Second

// Config describes a member of a consumer group.
type Config struct {
	Name           string
	Topics         []string
	Discover       Discover      // in place of Topics; each partition is then a task, and all are shared evenly
	SessionTimeout time.Duration // default 10 s
	OneTask        bool          // one member gets all partitions, and the others stand by
	HandOver       HandOver      // nil if there is nothing to finish before a rebalance
}

// TaskOf returns the number of a partition's task. A task is the partitions that are never split between members:
// those of one number in all topics, or with OneTask all of them. It does not apply with Discover.
func (c Config) TaskOf(p kafka.Partition) int32 {
	if c.OneTask {
		return 0
	}
	return p.Index
}

// Group is a membership in a consumer group. It rejoins by itself, and is safe
// for concurrent use.
//
// Three goroutines run until Close: one joins and sends heartbeats, one commits
// offsets, and one watches the topics.
type Group struct {
	client      *conn.Client
	config      Config
	outage      *backoff.Outage // of the membership
	missing     *backoff.Outage // of a topic
	assignments chan []kafka.Partition
	woken       chan struct{}
	done        <-chan struct{}
	stop        context.CancelFunc
	running     sync.WaitGroup
	closeOnce   sync.Once
	joined      atomic.Bool // the latest join has succeeded
	discoverAt  time.Time   // the next time to call Discover; only for the goroutine that watches

	mu         sync.Mutex                // guards the rest; never held during I/O
	member     membership                // changed only by the goroutine that joins
	confirmed  chan struct{}             // for the calls of Confirm since the latest request began; or nil
	offsets    map[kafka.Partition]int64 // not yet committed
	counts     map[string]int            // partitions by topic, as this member assigned them; nil unless it leads
	discovered map[string]kafka.Topic    // what counts were made of, with Discover
	move       move                      // for the next assignment that this member makes
	successor  string                    // a coordinator to change to, or ""
	outdated   bool                      // the leader wants a rebalance, for new partitions or for a move
}

// membership is what the coordinator knows a member by.
type membership struct {
	coordinator string // "" until found
	id          string
	generation  int32
	partitions  []kafka.Partition
}

// Join starts to take part in a group.
func Join(c *conn.Client, config Config) *Group {
	if config.SessionTimeout <= 0 {
		config.SessionTimeout = 10 * time.Second
	}
	ctx, stop := context.WithCancel(context.Background())
	g := &Group{
		client:      c,
		config:      config,
		outage:      c.NewOutage("Kafka group " + config.Name),
		missing:     c.NewOutage("a topic of Kafka group " + config.Name),
		assignments: make(chan []kafka.Partition, 1),
		woken:       make(chan struct{}, 1),
		done:        ctx.Done(),
		stop:        stop,
		offsets:     make(map[kafka.Partition]int64),
	}
	g.running.Go(func() { g.participate(ctx) })
	g.running.Go(func() { every(ctx, commitInterval, g.flush) })
	g.running.Go(func() { every(ctx, watchInterval, g.watch) })
	return g
}

// Assignments delivers the whole assignment of each new generation, sorted. Only
// the latest is kept. The channel is never closed.
func (g *Group) Assignments() <-chan []kafka.Partition { return g.assignments }

// MemberID returns what the group knows this member by.
func (g *Group) MemberID() string { return g.membership().id }

// Leads reports whether this member has made the latest assignment that it knows of.
func (g *Group) Leads() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.counts != nil
}

// Obstacle says why this is not a member of the group's current generation just now, or which topic is missing from
// its assignments. Otherwise it returns nil. It never waits for the network.
func (g *Group) Obstacle() error {
	if err := g.outage.Err(); err != nil {
		return fmt.Errorf("group %q: %w", g.config.Name, err)
	}
	if !g.joined.Load() {
		return fmt.Errorf("group %q: waiting for the coordinator to finish a rebalance", g.config.Name)
	}
	return g.missing.Err()
}

// Confirm returns once a request sent after the call has shown that this member
// is in the current generation. If that is a new one, its assignment has been put
// in Assignments by then.
func (g *Group) Confirm(ctx context.Context) error {
	g.mu.Lock()
	if g.confirmed == nil {
		g.confirmed = make(chan struct{})
	}
	confirmed := g.confirmed
	g.mu.Unlock()
	g.wake()
	select {
	case <-confirmed:
		return nil
	case <-g.done:
		return fmt.Errorf("group %q: %w", g.config.Name, conn.ErrClosed)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Close commits the last offsets and leaves the group. It gives up after 2 s.
func (g *Group) Close() {
	g.closeOnce.Do(func() {
		g.stop()
		g.running.Wait()
		ctx, cancel := context.WithTimeout(context.Background(), leaveTimeout)
		defer cancel()
		g.flush(ctx)
		if err := g.leave(ctx); err != nil {
			g.client.Log().Warn("could not leave the Kafka group; the others take over after the session timeout",
				"group", g.config.Name, "error", err)
		}
		g.client.DropOutage(g.outage)
		g.client.DropOutage(g.missing)
	})
}

// wake makes the goroutine that joins send its next request now.
func (g *Group) wake() {
	select {
	case g.woken <- struct{}{}:
	default:
	}
}

func (g *Group) membership() membership {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.member
}

func (g *Group) update(change func(*membership)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	change(&g.member)
}

func every(ctx context.Context, interval time.Duration, do func(context.Context)) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			do(ctx)
		}
	}
}
