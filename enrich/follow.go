package enrich

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/postgres/master"
)

// followMode returns how a lookup follows its table, if it does.
func followMode(l config.Lookup) (_ master.FollowMode, follows bool) {
	mode := master.FollowMode(l.Follow.Value)
	return mode, mode == master.Triggers || mode == master.Replication
}

// maxLag is for hybridjoin.Options.
func (l *lookupPlan) maxLag() time.Duration {
	if _, follows := followMode(l.Lookup); follows {
		return master.MaxLag
	}
	return 0
}

// checkFollow asks about the server once for each mode, and about each table.
func (c *checker) checkFollow(ctx context.Context, p *plan) {
	servers := map[master.FollowMode]error{}
	for _, l := range p.lookups {
		mode, follows := followMode(l.Lookup)
		if !follows || l.table == nil || len(l.key) != len(l.Key) || c.failure != nil {
			continue
		}
		if _, asked := servers[mode]; !asked {
			servers[mode] = c.sys.master.CheckFollow(ctx, mode)
		}
		c.ok(l.Follow.Pos, servers[mode])
		if warning, err := l.table.CheckFollow(ctx, mode); c.ok(l.Follow.Pos, err) && warning != "" {
			c.warn(l.Follow.Pos, "%s", warning)
		}
	}
}

// follow runs a feed for each mode in use, until stop is called. No stage ever waits for one.
func (r *run) follow(ctx context.Context) (stop func()) {
	byMode := map[master.FollowMode][]master.Subscription{}
	for _, l := range r.lookups {
		if mode, follows := followMode(l.Lookup); follows {
			byMode[mode] = append(byMode[mode], master.Subscription{Name: "lookup " + l.Name.Value, Table: l.table, Cache: l.join})
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	var feeds sync.WaitGroup
	for mode, subscriptions := range byMode {
		report := func(warnings []string) { r.pipeline.warnings.set("follow "+string(mode), warnings) }
		feeds.Go(func() { r.sys.master.Follow(ctx, mode, subscriptions, report) })
	}
	return func() {
		cancel()
		feeds.Wait()
	}
}

// FollowSQL returns the SQL with which the master tables' owner enables `freshness.follow`. It may be run more than once.
// Only the master database is asked, and nothing is written. A mistake in the pipeline gives config.Faults.
func (p *Pipeline) FollowSQL(ctx context.Context) (string, error) {
	if err := p.checkOrigin(); err != nil {
		return "", err
	}
	lookups := slices.DeleteFunc(slices.Clone(p.config.Lookups), func(l config.Lookup) bool {
		_, follows := followMode(l)
		return !follows
	})
	if len(lookups) == 0 {
		return "-- No lookup has freshness.follow, so there is nothing to set up.\n", nil
	}
	sys, err := connect(p.config, p.log, false, false)
	if err != nil {
		return "", err
	}
	defer sys.close()
	c := &checker{sys: sys, config: p.config}
	parts := []string{"-- Run this as the owner of the tables. It does no harm to run it again.\nbegin;\n"}
	for _, l := range lookups {
		if sql := c.followSQL(ctx, l); !slices.Contains(parts, sql) {
			parts = append(parts, sql)
		}
	}
	if err := c.err(); err != nil {
		return "", err
	}
	return strings.Join(append(parts, "commit;\n"), "\n"), nil
}

func (c *checker) followSQL(ctx context.Context, l config.Lookup) string {
	if c.failure != nil {
		return ""
	}
	table, err := c.sys.master.Describe(ctx, l.Table.Value)
	if !c.ok(l.Table.Pos, err) {
		return ""
	}
	for _, part := range l.Key {
		c.ok(part.Name.Pos, table.Key(part.Name.Value, time.UTC))
	}
	mode, _ := followMode(l)
	sql, err := table.FollowSQL(mode)
	c.ok(l.Follow.Pos, err)
	return sql
}
