package enrich

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/monitor/adapt"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

// A cluster is this instance's view of all instances of the pipeline, through the table enrichd.members.
type cluster struct {
	run *run
	id  string

	// Only the goroutine that reports uses these.
	layout    string    // who has which tasks
	movedAt   time.Time // when that last changed
	spilledAt time.Time

	mu      sync.Mutex
	members []status.Member
}

func newCluster(r *run) *cluster {
	host, _ := os.Hostname() // without it the rest still tells instances apart
	return &cluster{run: r, id: fmt.Sprintf("%s-%d-%04x", host, os.Getpid(), rand.N(1<<16))}
}

// reportEvery is often enough to see a change several times between two adaptations.
func (c *cluster) reportEvery() time.Duration {
	return min(3*time.Second, c.run.pipeline.config.Joins.AdaptEvery/4)
}

func (c *cluster) self(s *status.Status) status.Member {
	m := status.Member{ID: c.id, GroupMember: c.run.source.group.MemberID(), Rate: s.Rate, Lag: s.Lag, Tasks: []status.Task{}}
	for _, t := range c.run.source.visibleTasks() {
		shown := status.Task{ID: t.id}
		if c.run.join != nil {
			shown = c.run.join.showTask(t.id)
		}
		m.Tasks = append(m.Tasks, shown)
	}
	if c.run.join != nil {
		m.MemoryBudget = c.run.join.settings().Room()
	}
	return m
}

// show adds the members. It comes after the rates.
func (c *cluster) show(s *status.Status) {
	self := c.self(s)
	self.Self = true
	c.mu.Lock()
	defer c.mu.Unlock()
	s.Members = slices.SortedFunc(slices.Values(append([]status.Member{self}, c.members...)), func(a, b status.Member) int { return cmp.Compare(a.ID, b.ID) })
}

// report passes over a failure: the stages report outages, and adaptation can wait.
func (c *cluster) report(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	s := c.run.pipeline.status()
	self := c.self(&s)
	others, err := c.run.sys.warehouse.Report(ctx, self, 3*c.reportEvery())
	if err != nil {
		return
	}
	c.mu.Lock()
	c.members = others
	c.mu.Unlock()
	if c.run.join != nil {
		c.run.join.hear(others)
	}
	if joins := c.run.pipeline.config.Joins; c.run.join != nil && joins.CoPartitioned && joins.Adaptation != "none" {
		c.adapt(append(slices.Clone(others), self), joins.Adaptation == "active-disk", joins.AdaptEvery)
	}
}

func (c *cluster) leave() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = c.run.sys.warehouse.Leave(ctx, c.id) // or the report soon counts as old
}

// adapt does this instance's part of the decision: the group's leader moves tasks, and a member spills its own state.
func (c *cluster) adapt(members []status.Member, active bool, every time.Duration) {
	var layout []string
	for _, m := range members {
		for _, t := range m.Tasks {
			layout = append(layout, fmt.Sprint(t.ID, m.ID))
		}
	}
	if now := fmt.Sprint(slices.Sorted(slices.Values(layout))); now != c.layout {
		c.layout, c.movedAt = now, time.Now()
	}
	if time.Since(c.movedAt) < every {
		return
	}
	switch d, log := adapt.Decide(members, active), c.run.pipeline.log; {
	case d.Tasks != nil && c.run.source.group.Move(d.Tasks, d.To.GroupMember):
		c.movedAt = time.Now()
		log.Info("moving tasks", "tasks", d.Tasks, "from", d.From.ID, "to", d.To.ID, "reason", d.Reason)
	case d.SpillBytes > 0 && d.From.ID == c.id && time.Since(c.spilledAt) >= every:
		c.spilledAt = time.Now()
		c.run.join.makeRoom(d.SpillBytes, every)
		log.Info("spilling to make room for more productive tasks", "bytes", bytesize.Format(d.SpillBytes), "reason", d.Reason)
	}
}
