package sink

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/data/deadletter"
)

// Totals count what has been committed.
type Totals struct {
	Records     int64 // read from their topics; neither stored records nor results of a join count again
	Rows        int64
	DeadLetters map[deadletter.Reason]int64
	Skipped     flow.Skipped
	OutputRows  []int64 // by output; it is empty before the first commit

	// In seconds:
	EndToEnd status.Histogram // from a record's Kafka timestamp to its commit
	InFlight status.Histogram // from reading it to its commit
	Commits  status.Histogram // the length of a transaction
}

// Counters keep the totals of one Committer after another. Any goroutine may use them.
type Counters struct {
	mu     sync.Mutex
	totals Totals
}

// Totals returns a copy.
func (n *Counters) Totals() Totals {
	n.mu.Lock()
	defer n.mu.Unlock()
	totals := n.totals
	totals.DeadLetters = maps.Clone(totals.DeadLetters)
	totals.OutputRows = slices.Clone(totals.OutputRows)
	return totals
}

// count is given the chunks of a transaction that has just ended.
func (n *Counters) count(chunks []*Chunk, began time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	now := time.Now()
	n.totals.Commits.Add(now.Sub(began).Seconds(), 1)
	for _, c := range chunks {
		if c.dropped != nil {
			n.totals.add(c.dropped, now)
			c.dropped = nil
		}
		if c.Committed {
			n.totals.add(c, now)
		}
	}
}

func (t *Totals) add(c *Chunk, now time.Time) {
	if t.OutputRows == nil {
		t.OutputRows = make([]int64, len(c.Parts))
	}
	for i, p := range c.Parts {
		t.Rows += int64(p.rows)
		t.OutputRows[i] += int64(p.rows)
		t.Skipped.Filtered += int64(p.filtered)
	}
	t.Skipped.Add(c.skipped)
	if t.DeadLetters == nil {
		t.DeadLetters = map[deadletter.Reason]int64{}
	}
	for _, letter := range slices.Concat(c.Dead, c.Rejected) {
		t.DeadLetters[letter.Reason]++
	}
	fetched, ok := c.input.Origin.(flow.Timestamped)
	if !ok {
		return
	}
	records := c.To - c.From
	t.Records += int64(records)
	t.InFlight.Add(now.Sub(fetched.ReadAt()).Seconds(), records)
	step := 1 + records/16 // a few records stand for their neighbours
	for i := c.From; i < c.To; i += step {
		if stamp := fetched.Timestamp(i); stamp >= 0 {
			latency := max(0, now.Sub(time.UnixMilli(stamp)))
			t.EndToEnd.Add(latency.Seconds(), min(step, c.To-i))
		}
	}
}
