package enrich

import (
	"slices"
	"sync"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/data/deadletter"
)

// counters hold what has been committed.
type counters struct {
	mu                          sync.Mutex
	records, rows               int64
	dead                        map[deadletter.Reason]int64
	tally                       tally
	endToEnd, inFlight, commits status.Histogram
}

// count is given the chunks of a transaction that has just ended.
func (n *counters) count(chunks []*chunk, began time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	now := time.Now()
	n.commits.Add(now.Sub(began).Seconds(), 1)
	if n.dead == nil {
		n.dead = map[deadletter.Reason]int64{}
	}
	for _, c := range chunks {
		if !c.Committed {
			continue
		}
		n.rows += int64(c.rows - c.RejectedRows)
		n.tally.tombstones += c.tally.tombstones
		n.tally.dropped += c.tally.dropped
		n.tally.filtered += c.tally.filtered
		for _, letter := range slices.Concat(c.Dead, c.Rejected) {
			n.dead[letter.Reason]++
		}
		if c.input.records == nil {
			continue
		}
		n.records += int64(c.to - c.from)
		n.inFlight.Add(now.Sub(c.input.readAt).Seconds(), c.to-c.from)
		for i, step := c.from, 1+(c.to-c.from)/16; i < c.to; i += step { // a few records stand for their neighbours
			if stamp := c.input.timestamp(i); stamp >= 0 {
				n.endToEnd.Add(max(0, now.Sub(time.UnixMilli(stamp)).Seconds()), min(step, c.to-i))
			}
		}
	}
}

func (n *counters) show(s *status.Status) {
	n.mu.Lock()
	defer n.mu.Unlock()
	s.Records = n.records
	s.Rows = n.rows
	s.DeadLetters = map[string]int64{}
	for _, reason := range deadletter.Reasons {
		s.DeadLetters[string(reason)] = n.dead[reason]
	}
	s.Skipped = map[string]int64{"tombstone": n.tally.tombstones, "on_miss": n.tally.dropped, "filter": n.tally.filtered}
	s.EndToEnd = n.endToEnd
	s.InFlight = n.inFlight
	s.Commits = n.commits
}
