package lookup

import (
	"context"
	"sync"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/postgres/master"
)

// Follow tells the caches of the stages that have `freshness.follow` what changes in their tables, until ctx ends.
// It runs one feed for each mode in use. No stage ever waits for a feed.
func Follow(ctx context.Context, db master.DB, stages []*Stage, warn flow.Warn) {
	byMode := map[master.FollowMode][]master.Subscription{}
	for _, s := range stages {
		if mode, follows := plan.FollowMode(s.plan.Lookup); follows {
			subscription := master.Subscription{Name: "lookup " + s.plan.ID, Table: s.plan.Master, Cache: s.join}
			byMode[mode] = append(byMode[mode], subscription)
		}
	}
	var feeds sync.WaitGroup
	for mode, subscriptions := range byMode {
		report := func(warnings []string) { warn("follow "+string(mode), warnings) }
		feeds.Go(func() { db.Follow(ctx, mode, subscriptions, report) })
	}
	feeds.Wait()
}
