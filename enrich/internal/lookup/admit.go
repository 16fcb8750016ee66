package lookup

import (
	"cmp"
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

	misses      []int // rows, for which `on_miss: insert` has yet to insert
	recordBytes []int // of matches, by record from the first; nil unless there is a limit and some record has several rows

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
	if s.options.RecordBytes != plan.Unlimited && rows > 1 {
		p.recordBytes = make([]int, b.RecordOf[rows-1]-b.RecordOf[0]+1)
	}
	keys := flow.NewArena(rows * s.keyBytes)
	s.mu.Lock() // for the sampler
	s.join.Add(func(yield func(string, ticket) bool) { s.yieldKeys(p, &keys, yield) })
	s.mu.Unlock()

	const longestExpected = 1024
	s.keyBytes = min((keys.Used()+rows)/(rows+1), longestExpected)
	ownBytes := rows*(flow.TupleHeaderBytes+1) + 8*(len(p.times)+len(p.recordBytes)) + len(p.badKeys)*flow.OutcomeBytes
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
		if p.Action(p.RecordOf[row]).MayLackFields() {
			err = cmp.Or(s.keys.missing(), err)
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
	p := t.pending
	if s.inserter != nil && p.takesMiss(t.row, rows) {
		return
	}
	if p.recordBytes != nil {
		*p.bytesOf(t.row) += rows.Size()
		if s.tooLarge(p, t.row) {
			rows = hybridjoin.Rows{} // the record is a dead letter, so these need not be held
		}
	}
	p.matches[t.row] = rows
	p.unanswered[t.row] = false
	p.open--
	p.matchedBytes += rows.Size()
	s.hold(p, rows.Size())
}

// bytesOf returns the count of the matches of a row's record.
func (p *pending) bytesOf(row int) *int { return &p.recordBytes[p.RecordOf[row]-p.RecordOf[0]] }

// tooLarge reports whether a row is one of several of a record whose matches have passed the limit.
func (s *Stage) tooLarge(p *pending, row int) bool {
	if p.recordBytes == nil || *p.bytesOf(row) <= s.options.RecordBytes {
		return false
	}
	isOfRecord := func(other int) bool { return other >= 0 && other < p.Rows() && p.RecordOf[other] == p.RecordOf[row] }
	return isOfRecord(row-1) || isOfRecord(row+1)
}

// hold counts a batch's bytes as part of H_S. A negative amount frees them.
func (s *Stage) hold(p *pending, bytes int) {
	p.heldBytes += bytes
	s.join.Hold(bytes)
}
