package kafka

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/enrichd/enrichd/internal/util/backoff"
)

// leaveTimeout bounds Group.Close when the coordinator does not answer.
const leaveTimeout = 2 * time.Second

// GroupConfig describes a member of a consumer group.
type GroupConfig struct {
	Name           string
	Topics         []string
	SessionTimeout time.Duration // default 10 s
	OneTask        bool          // one member gets all partitions, and the others stand by
}

// Group is a membership in a consumer group. It rejoins by itself, and is safe
// for concurrent use.
//
// It sends the group's requests itself. kafka-go's ConsumerGroup asks for
// topics to be created, assigns nothing while one is missing, cannot be closed
// during a rebalance and has no heartbeat on demand.
//
// Three goroutines run until Close: one joins and sends heartbeats, one commits
// offsets, and one watches the topics.
type Group struct {
	client      *Client
	config      GroupConfig
	outage      *backoff.Outage // of the membership
	missing     *backoff.Outage // of a topic
	assignments chan []Partition
	beatNow     chan struct{}
	done        <-chan struct{}
	stop        context.CancelFunc
	running     sync.WaitGroup
	closeOnce   sync.Once

	mu        sync.Mutex          // guards the rest; never held during I/O
	member    membership          // changed only by the goroutine that joins
	confirmed chan struct{}       // what Confirm waits on, until a request takes it along; or nil
	offsets   map[Partition]int64 // not yet committed
	counts    map[string]int      // partitions by topic, as this member assigned them; nil unless it leads
	move      move                // for the next assignment that this member makes
	outdated  bool                // counts no longer holds
}

// membership is what the coordinator knows a member by.
type membership struct {
	coordinator string // "" until found
	id          string
	generation  int32
	partitions  []Partition
}

// Join starts to take part in a group.
func (c *Client) Join(config GroupConfig) *Group {
	if config.SessionTimeout <= 0 {
		config.SessionTimeout = 10 * time.Second
	}
	ctx, stop := context.WithCancel(context.Background())
	g := &Group{
		client:      c,
		config:      config,
		outage:      c.newOutage("Kafka group " + config.Name),
		missing:     c.newOutage("a topic of Kafka group " + config.Name),
		assignments: make(chan []Partition, 1),
		beatNow:     make(chan struct{}, 1),
		done:        ctx.Done(),
		stop:        stop,
		offsets:     make(map[Partition]int64),
	}
	g.running.Go(func() { g.participate(ctx) })
	g.running.Go(func() { every(ctx, commitInterval, g.flush) })
	g.running.Go(func() { every(ctx, watchInterval, g.watch) })
	return g
}

// Assignments delivers the whole assignment of each new generation, sorted. Only
// the latest is kept. The channel is never closed.
func (g *Group) Assignments() <-chan []Partition { return g.assignments }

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
	signal(g.beatNow)
	select {
	case <-confirmed:
		return nil
	case <-g.done:
		return fmt.Errorf("group %q: %w", g.config.Name, errClosed)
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
			g.client.config.Log.Warn("could not leave the Kafka group; the others take over after the session timeout",
				"group", g.config.Name, "error", err)
		}
		g.client.dropOutage(g.outage)
		g.client.dropOutage(g.missing)
	})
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
