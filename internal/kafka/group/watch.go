package group

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/kafka/conn"
)

const watchInterval = 2 * time.Second

// watch reports missing topics, and has the leader start a rebalance when a topic
// has other partitions than were assigned. One that vanishes stays assigned, so
// that its feeds can tell whether it comes back as the same topic.
func (g *Group) watch(ctx context.Context) {
	if g.config.Discover != nil {
		g.watchDiscovered(ctx)
		return
	}
	g.mu.Lock()
	topics := slices.AppendSeq(slices.Clone(g.config.Topics), maps.Keys(g.counts))
	g.mu.Unlock()
	layouts, err := g.client.Layouts(ctx, topics)
	if err != nil {
		return // the heartbeats report an outage
	}
	g.reportMissing(layouts)
	g.watchCoordinator(ctx)

	g.mu.Lock()
	defer g.mu.Unlock()
	for topic, count := range g.counts {
		if now := layouts[topic].Partitions; now > 0 && now != count {
			g.outdated = true
			g.wake()
		}
	}
}

// watchCoordinator notices a coordinator that has been replaced without knowing it. One that is cut off from its
// controller goes on accepting heartbeats, while the rest of the group forms anew elsewhere.
func (g *Group) watchCoordinator(ctx context.Context) {
	coordinator, err := g.client.Coordinator(ctx, g.config.Name)
	if err != nil {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.member.coordinator != "" && g.member.coordinator != coordinator {
		g.successor = coordinator
		g.wake()
	}
}

func (g *Group) reportMissing(layouts map[string]conn.Layout) {
	var err error
	for _, topic := range g.config.Topics {
		err = errors.Join(err, layouts[topic].Err)
	}
	if err != nil {
		g.missing.Failed(err)
	} else {
		g.missing.Over()
	}
}
