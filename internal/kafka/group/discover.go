package group

import (
	"context"
	"maps"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
)

// A Discover returns the topics to share, by name. Only the group's leader calls it, so the members agree however late
// each hears of a topic. Any change in the answer starts a rebalance. Calls may overlap.
type Discover func(ctx context.Context) (map[string]kafka.Topic, error)

// longestDiscoveryGap bounds how late a new topic is found.
const longestDiscoveryGap = 10 * time.Second

// watchDiscovered has the leader start a rebalance when the topics are no longer those that it has assigned.
func (g *Group) watchDiscovered(ctx context.Context) {
	g.watchCoordinator(ctx)
	start := time.Now()
	if !g.Leads() || start.Before(g.discoverAt) {
		return
	}
	topics, err := g.config.Discover(ctx)
	if err != nil {
		if ctx.Err() == nil {
			g.missing.Failed(err)
		}
		return
	}
	g.missing.Over()
	const restFactor = 20 // a large cluster takes long to list, and is asked less often
	g.discoverAt = start.Add(min(restFactor*time.Since(start), longestDiscoveryGap))

	g.mu.Lock()
	defer g.mu.Unlock()
	if g.counts != nil && !maps.Equal(topics, g.discovered) {
		g.outdated = true
		g.wake()
	}
}

// discoverCounts is for an assignment.
func (g *Group) discoverCounts(ctx context.Context) (map[string]int, error) {
	topics, err := g.config.Discover(ctx)
	if err != nil {
		return nil, err
	}
	counts := map[string]int{}
	for name, topic := range topics {
		counts[name] = topic.Partitions
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.discovered = topics
	return counts, nil
}
