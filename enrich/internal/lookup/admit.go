package lookup

import (
	"hash/maphash"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/hybridjoin"
)

// A pending is a batch whose rows are being matched.
type pending struct {
	*flow.Batch
	matches    []hybridjoin.Rows // by row
	unanswered []bool            // by row: the join has yet to emit it
	badKeys    map[int]error     // by row
	insertions map[int]setAside  // by row, if `on_miss: insert` has dealt with it
	times      []int64           // by row, for `as_of`

	open         int // how many rows are unanswered
	answeredTo   int // all rows before this one are answered
	passedTo     int // and all before this one have been passed on
	heldBytes    int // as counted in the join's H_S
	matchedBytes int // those of them that are matches
}

// A ticket is a row of a pending batch.
type ticket struct {
	pending *pending
	row     int
}

// admit hands a batch's keys to the join, and queues the batch.
func (s *Stage) admit(b *flow.Batch) {
	defer s.busy.Since(time.Now())
	if stored, ok := b.Origin.(*flow.Stored); ok {
		s.refreshKeys(b, stored)
	}
	rows := b.Rows()
	p := &pending{Batch: b, matches: make([]hybridjoin.Rows, rows), unanswered: make([]bool, rows)}
	if s.versions != nil {
		p.times = make([]int64, rows)
	}
	keys := flow.NewArena(rows * s.keyBytes)
	s.mu.Lock() // for the sampler
	s.join.Add(func(yield func(string, ticket) bool) { s.yieldKeys(p, &keys, yield) })
	s.mu.Unlock()

	const longestExpected = 1024
	s.keyBytes = min((keys.Used()+rows)/(rows+1), longestExpected)
	ownBytes := rows*(flow.TupleHeaderBytes+1) + 8*len(p.times) + len(p.badKeys)*flow.OutcomeBytes
	s.hold(p, b.Size()+keys.Reserved()+ownBytes)
	s.admitted.Add(int64(p.heldBytes))
	s.queue = append(s.queue, p)
}

// yieldKeys yields the key of each row that can have a match.
func (s *Stage) yieldKeys(p *pending, keys *flow.Arena, yield func(string, ticket) bool) {
	for row := range p.Rows() {
		if p.Tag(row) != s.tag {
			continue
		}
		possible, err := s.keys.compute(p.Row(row))
		if p.Action(p.RecordOf[row]) == flow.Partial && s.keys.readsUnchanged() {
			err = plan.ErrUnchanged
		}
		if err != nil {
			p.noteBadKey(row, err)
			continue
		}
		if !possible {
			continue
		}
		if p.times != nil {
			p.times[row] = s.keys.micros
		}
		p.unanswered[row] = true
		p.open++
		key := s.keys.key
		if hash := maphash.Bytes(s.seed, key); s.sampler.Count(hash) {
			s.sampler.Observe(hash, s.survey.Position(key))
		}
		if !yield(keys.Keep(key), ticket{p, row}) {
			return
		}
	}
}

func (p *pending) noteBadKey(row int, err error) {
	if p.badKeys == nil {
		p.badKeys = map[int]error{}
	}
	p.badKeys[row] = err
}

// match is the join's output.
func (s *Stage) match(t ticket, rows hybridjoin.Rows) {
	if s.inserter != nil && s.inserter.takes(t, rows) {
		return
	}
	p := t.pending
	p.matches[t.row] = rows
	p.unanswered[t.row] = false
	p.open--
	p.matchedBytes += rows.Size()
	s.hold(p, rows.Size())
}

// hold counts a batch's bytes as part of H_S. A negative amount frees them.
func (s *Stage) hold(p *pending, bytes int) {
	p.heldBytes += bytes
	s.join.Hold(bytes)
}
