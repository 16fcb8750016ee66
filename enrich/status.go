package enrich

import (
	"cmp"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/enrichd/enrichd/internal/deadletter"
	"github.com/enrichd/enrichd/internal/status"
)

// counters hold what has been committed.
type counters struct {
	mu            sync.Mutex
	records, rows int64
	dead          map[deadletter.Reason]int64
	tally         tally
}

func (n *counters) count(c *chunk) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.records += int64(c.to - c.from)
	n.rows += int64(c.rows - c.RejectedRows)
	n.tally.tombstones += c.tally.tombstones
	n.tally.dropped += c.tally.dropped
	n.tally.filtered += c.tally.filtered
	if n.dead == nil {
		n.dead = map[deadletter.Reason]int64{}
	}
	for _, letter := range slices.Concat(c.Dead, c.Rejected) {
		n.dead[letter.Reason]++
	}
}

func (n *counters) show(s *status.Status) {
	n.mu.Lock()
	defer n.mu.Unlock()
	s.Records, s.Rows, s.DeadLetters = n.records, n.rows, map[string]int64{}
	for _, reason := range deadletter.Reasons {
		s.DeadLetters[string(reason)] = n.dead[reason]
	}
	s.Skipped = map[string]int64{"tombstone": n.tally.tombstones, "on_miss": n.tally.dropped, "filter": n.tally.filtered}
}

// warnings are what deserves a look at present. Each is logged when it appears.
type warnings struct {
	log      *slog.Logger
	mu       sync.Mutex
	byOrigin map[string][]string
}

func (w *warnings) set(origin string, now []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, warning := range now {
		if !slices.Contains(w.byOrigin[origin], warning) {
			w.log.Warn(warning)
		}
	}
	if w.byOrigin == nil {
		w.byOrigin = map[string][]string{}
	}
	w.byOrigin[origin] = now
}

func (w *warnings) all() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	all := []string{}
	for _, origin := range slices.Sorted(maps.Keys(w.byOrigin)) {
		all = append(all, w.byOrigin[origin]...)
	}
	return all
}

func (p *Pipeline) status() status.Status {
	s := status.Status{Name: p.config.Name, Warnings: p.warnings.all(), Outages: []string{}}
	p.counters.show(&s)
	if r := p.current.Load(); r != nil {
		r.show(&s)
	} else {
		s.Outages = append(s.Outages, "starting")
	}
	s.Ready = len(s.Outages) == 0
	return s
}

func (r *run) show(s *status.Status) {
	outage := func(what string, err error) {
		if err != nil {
			s.Outages = append(s.Outages, what+": "+err.Error())
		}
	}
	outage("Kafka", cmp.Or(r.sys.kafka.Err(), r.source.outage.Err()))
	outage("the warehouse", r.sys.warehouse.Outage())
	for _, l := range r.lookups {
		outage("lookup "+l.Name.Value, l.table.Outage())
	}
	if r.source.shown.Load() == nil {
		s.Outages = append(s.Outages, "joining the consumer group")
	}
	for _, t := range r.source.visibleTasks() {
		end, _ := t.feed.End()
		if r.ends != nil {
			end = r.ends[t.partition]
		}
		committed := t.lease.Committed()
		lag := max(0, end-committed)
		s.Partitions = append(s.Partitions, status.Partition{Topic: t.partition.Topic, Partition: t.partition.Index, Committed: committed, Lag: lag})
		s.Lag += lag
	}
}
