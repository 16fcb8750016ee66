package monitor

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/monitor/adapt"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

// A cluster is this instance's view of all instances of the pipeline, through the table enrichd.members.
type cluster struct {
	id       string
	settings config.Joins
	store    *store.DB
	source   *source.Source
	join     *streamjoin.Stage // nil with a single stream
	clock    clockwork.Clock
	log      *slog.Logger

	// Only the goroutine that reports uses these.
	layout    string    // who has which tasks
	movedAt   time.Time // when that last changed
	spilledAt time.Time

	mu     sync.Mutex
	others []status.Member
}

func newCluster(settings config.Joins, db *store.DB, stages Stages, clock clockwork.Clock, log *slog.Logger) *cluster {
	host, _ := os.Hostname() // without it the rest still tells instances apart
	return &cluster{
		id:       fmt.Sprintf("%s-%d-%04x", host, os.Getpid(), rand.N(1<<16)),
		settings: settings,
		store:    db,
		source:   stages.Source,
		join:     stages.Join,
		clock:    clock,
		log:      log,
	}
}

// reportEvery is often enough to see a change several times between two adaptations.
func (c *cluster) reportEvery() time.Duration {
	return min(max(c.settings.AdaptEvery, time.Second)/4, 3*time.Second)
}

func (c *cluster) self(reading source.Stats, now status.Point) status.Member {
	self := status.Member{
		ID:          c.id,
		GroupMember: reading.GroupMember,
		Rate:        now.Rate,
		Lag:         now.Lag,
		Tasks:       []status.Task{},
	}
	for _, id := range reading.Tasks {
		task := status.Task{ID: id}
		if c.join != nil {
			task = c.join.Usage(id)
		}
		self.Tasks = append(self.Tasks, task)
	}
	if c.join != nil {
		self.MemoryBudget = c.join.Settings().Room()
	}
	return self
}

// members returns this instance as it is now, and the others as they last reported.
func (c *cluster) members(reading source.Stats, now status.Point) []status.Member {
	self := c.self(reading, now)
	self.Self = true
	c.mu.Lock()
	defer c.mu.Unlock()
	all := append([]status.Member{self}, c.others...)
	slices.SortFunc(all, func(a, b status.Member) int { return cmp.Compare(a.ID, b.ID) })
	return all
}

func (c *cluster) tasksOfOthers() map[int32]bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	tasks := map[int32]bool{}
	for _, member := range c.others {
		for _, t := range member.Tasks {
			tasks[t.ID] = true
		}
	}
	return tasks
}

// report ignores a failure: the stages report outages, and adaptation can wait.
func (c *cluster) report(ctx context.Context, now status.Point) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	self := c.self(c.source.Stats(), now)
	others, err := c.store.Report(ctx, self, 3*c.reportEvery())
	if err != nil {
		return
	}
	c.mu.Lock()
	c.others = others
	c.mu.Unlock()
	if c.join == nil {
		return
	}
	c.join.NoteOthers(others)
	if c.settings.CoPartitioned && c.settings.Adaptation != "none" {
		c.adapt(append(slices.Clone(others), self))
	}
}

func (c *cluster) leave() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = c.store.Leave(ctx, c.id) // if this fails, the report soon counts as old
}

// adapt does this instance's part of the decision: the group's leader moves tasks, and a member spills its own state.
// Nothing is decided until the tasks have stayed where they are for `adapt_every`.
func (c *cluster) adapt(members []status.Member) {
	every := c.settings.AdaptEvery
	now := c.clock.Now()
	if layout := layoutOf(members); layout != c.layout {
		c.layout = layout
		c.movedAt = now
	}
	if now.Sub(c.movedAt) < every {
		return
	}
	d := adapt.Decide(members, c.settings.Adaptation == "active-disk")
	mustSpill := d.SpillBytes > 0 && d.From.ID == c.id
	switch {
	case d.Tasks != nil && c.source.MoveTasks(d.Tasks, d.To.GroupMember):
		c.movedAt = now
		c.log.Info("moving tasks", "tasks", d.Tasks, "from", d.From.ID, "to", d.To.ID, "reason", d.Reason)
	case mustSpill && now.Sub(c.spilledAt) >= every:
		c.spilledAt = now
		c.join.MakeRoom(d.SpillBytes, every)
		c.log.Info("spilling to make room for more productive tasks",
			"bytes", bytesize.Format(d.SpillBytes), "reason", d.Reason)
	}
}

func layoutOf(members []status.Member) string {
	var layout []string
	for _, m := range members {
		for _, t := range m.Tasks {
			layout = append(layout, fmt.Sprint(t.ID, m.ID))
		}
	}
	slices.Sort(layout)
	return fmt.Sprint(layout)
}
