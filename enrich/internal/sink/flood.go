package sink

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/percent"
)

// A FloodGuard is the store.Guard that applies `dead_letters.pause_at`. It outlasts a run.
// Any goroutine may use it.
//
// The results of a stream join have a window of their own. Counted with the records that they are made of, they could
// never be more than a third of it. Replays are not counted: those that fail again are no new dead letters.
type FloodGuard struct {
	pauseAt float64 // 0 is never

	mu       sync.Mutex
	windows  map[store.Kind]window
	earlier  map[store.Kind]tally      // the last records of earlier processes; nil until Recall
	accepted map[kafka.Partition]int64 // dead letters before these offsets are not counted
}

// NewFloodGuard returns a guard that has seen no records.
func NewFloodGuard(pauseAt float64) *FloodGuard {
	return &FloodGuard{pauseAt: pauseAt, windows: map[store.Kind]window{}}
}

// Recall reads what became of the last records of earlier processes, or runs that are too short to be judged alone
// would never pause. resultsOf is the base topic of a stream join, or "". Only the first call does anything.
func (g *FloodGuard) Recall(ctx context.Context, db *store.DB, resultsOf string) error {
	g.mu.Lock()
	recalled := g.earlier != nil
	g.mu.Unlock()
	if g.pauseAt == 0 || recalled {
		return nil
	}
	topics := map[store.Kind]string{store.Read: ""}
	if resultsOf != "" {
		topics[store.Results] = resultsOf
	}
	earlier := map[store.Kind]tally{}
	for kind, topic := range topics {
		records, dead, err := db.LastRecords(ctx, fewestRecords-1, topic)
		if err != nil {
			return err
		}
		earlier[kind] = tally{records: records, dead: dead}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.earlier = earlier
	return nil
}

// A FloodError says that a transaction had too many dead letters.
type FloodError struct {
	tally
	pauseAt   float64
	commonest *deadletter.Letter
}

func (e *FloodError) Error() string {
	letter := e.commonest
	return fmt.Sprintf("%d of the last %d records would be dead letters, which is over dead_letters.pause_at (%s). "+
		"The commonest cause is %s, as at offset %d of %v: %s",
		e.dead, e.records, percent.Format(e.pauseAt), letter.Reason, letter.Offset, partitionOf(letter), letter.Detail)
}

func partitionOf(letter *deadletter.Letter) kafka.Partition {
	return kafka.Partition{Topic: letter.Topic, Index: letter.Partition}
}

// Accept lets the dead letters of all records before some offsets through.
func (g *FloodGuard) Accept(ends map[kafka.Partition]int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.accepted = ends
	clear(g.earlier)
}

// Approve is part of store.Guard. Its error is a *FloodError.
//
// A full window is judged after each chunk, or the good end of a large transaction would hide a flood before it.
// One that is not yet full is judged only at the end, where it says most.
func (g *FloodGuard) Approve(chunks []*store.Chunk) error {
	if g.pauseAt == 0 {
		return nil
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, kind := range []store.Kind{store.Read, store.Results} {
		w := slices.Clone(g.windows[kind])
		var letters []*deadletter.Letter
		for i, c := range chunks {
			if c.Kind == kind {
				added, counted := g.count(c)
				w = w.with(added)
				letters = append(letters, counted...)
			}
			if len(letters) == 0 {
				continue // good records are never held up for those before them
			}
			total := w.total()
			// Earlier records only make up the number. They never pause a process that has few dead letters itself.
			if total.records < fewestRecords && total.exceeds(g.pauseAt) {
				total.records += g.earlier[kind].records
				total.dead += g.earlier[kind].dead
			}
			isLast := i == len(chunks)-1
			judged := total.records == windowRecords || isLast && total.records >= fewestRecords
			if judged && total.exceeds(g.pauseAt) {
				return &FloodError{tally: total, pauseAt: g.pauseAt, commonest: commonest(letters)}
			}
		}
	}
	return nil
}

// Committed is part of store.Guard.
func (g *FloodGuard) Committed(c *store.Chunk) {
	if g.pauseAt == 0 || c.Kind == store.Replays {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	added, _ := g.count(c)
	g.windows[c.Kind] = g.windows[c.Kind].with(added)
}

// count leaves out the dead letters that have been accepted, and the records that wait, which count when they return.
func (g *FloodGuard) count(c *store.Chunk) (_ tally, counted []*deadletter.Letter) {
	records := c.Records - len(c.Waiting)
	for _, letters := range [][]deadletter.Letter{c.Dead, c.Rejected} {
		for i := range letters {
			letter := &letters[i]
			if letter.Offset < g.accepted[partitionOf(letter)] {
				records--
			} else {
				counted = append(counted, letter)
			}
		}
	}
	return tally{records: max(records, len(counted)), dead: len(counted)}, counted
}

// commonest returns the first letter with the commonest cause. Details hold the records' values, so a cause is the
// reason with the first words of the detail.
func commonest(letters []*deadletter.Letter) *deadletter.Letter {
	const firstWords = 6
	counts := map[string]int{}
	first := map[string]*deadletter.Letter{}
	for _, letter := range letters {
		words := strings.FieldsFunc(letter.Detail, func(r rune) bool { return !unicode.IsLetter(r) })
		cause := fmt.Sprint(letter.Reason, words[:min(len(words), firstWords)])
		counts[cause]++
		if first[cause] == nil {
			first[cause] = letter
		}
	}
	causes := slices.Sorted(maps.Keys(counts))
	return first[slices.MaxFunc(causes, func(a, b string) int { return counts[a] - counts[b] })]
}

const (
	windowRecords = 10_000
	fewestRecords = 100 // of which a share means something
)

// A tally counts some consecutive records.
type tally struct {
	records, dead int
}

func (t tally) exceeds(share float64) bool { return float64(t.dead) > share*float64(t.records) }

// A window is the last windowRecords records at most, oldest first.
type window []tally

func (w window) total() (sum tally) {
	for _, t := range w {
		sum.records += t.records
		sum.dead += t.dead
	}
	return sum
}

// with adds records, and drops the oldest. Within a tally, the dead letters are taken to be spread evenly.
func (w window) with(added tally) window {
	last := len(w) - 1
	if last >= 0 && w[last].records+added.records <= fewestRecords { // this keeps the window short
		w[last].records += added.records
		w[last].dead += added.dead
	} else if added.records > 0 {
		w = append(w, added)
	}
	excess := w.total().records - windowRecords
	for excess > 0 && w[0].records <= excess {
		excess -= w[0].records
		w = w[1:]
	}
	if excess > 0 {
		kept := w[0].records - excess
		w[0] = tally{records: kept, dead: (w[0].dead*kept + w[0].records/2) / w[0].records}
	}
	return w
}
