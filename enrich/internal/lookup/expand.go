package lookup

import (
	"time"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
)

// nextPiece returns the oldest rows, each joined with its master rows, or nil if their probes are not yet answered.
// A batch goes on in one piece unless its matches are many.
func (s *Stage) nextPiece() *flow.Batch {
	if len(s.queue) == 0 {
		return nil
	}
	p := s.queue[0]
	ready := p.readyTo()
	worthAPiece := ready > p.passedTo && p.matchedBytes >= s.options.Budget.Batch
	if p.open > 0 && !worthAPiece {
		return nil
	}
	defer s.busy.Since(time.Now())
	rows := ready - p.passedTo
	out := p.NewPiece(p.Width+1, rows)
	for p.passedTo < ready && growth(out, rows) < 4*s.options.Budget.Batch {
		end := p.EndOfRecord(p.passedTo)
		s.expandRecord(p, p.passedTo, end, out)
		p.passedTo = end
	}
	p.EndPiece(out, p.passedTo)

	if p.passedTo == p.Rows() {
		s.hold(p, -p.heldBytes)
		s.queue[0] = nil
		s.queue = s.queue[1:]
	}
	return out
}

// growth returns the bytes by which a piece is larger than the rows that it is made of.
func growth(piece *flow.Batch, rows int) int {
	return (piece.Rows()-rows)*piece.Width*flow.TupleHeaderBytes + piece.Payload
}

// readyTo returns the end of the first records whose rows are all answered.
func (p *pending) readyTo() int {
	if p.open == 0 {
		return p.Rows()
	}
	for !p.unanswered[p.answeredTo] {
		p.answeredTo++
	}
	incomplete := p.RecordOf[p.answeredTo]
	end := p.answeredTo
	for end > p.passedTo && p.RecordOf[end-1] == incomplete {
		end--
	}
	return end
}

// expandRecord adds to a piece what the rows of one record become. If any row sets the record aside, none is added.
func (s *Stage) expandRecord(p *pending, from, to int, out *flow.Batch) {
	record := p.RecordOf[from]
	rowsBefore := out.Rows()
	droppedBefore := out.Skipped.Dropped
	var aside setAside
	if s.tooLarge(p, from) {
		aside = s.dead(deadletter.TooLarge, "%v", plan.ErrRecordTooLarge)
	}
	for row := from; row < to; row++ {
		if tag := p.Tag(row); tag != s.tag {
			out.Extend(record, tag, p.Row(row), "")
			continue
		}
		matches := s.takeMatches(p, row)
		if aside.happened() {
			continue // only to free the matches
		}
		out.Payload += matches.Size()
		matched := false
		for rest := matches; !rest.Empty(); {
			var masterRow value.Tuple
			masterRow, rest = rest.Next()
			if s.versions == nil || s.versions.validAt(masterRow, p.times[row]) {
				out.Extend(record, s.tag, p.Row(row), masterRow)
				matched = true
			}
		}
		if !matched {
			aside = s.miss(p, row, matches, out)
		}
		if out.Rows()-rowsBefore > flow.MaxRows {
			aside = s.tooManyRows()
		}
	}
	if !aside.happened() {
		return
	}
	out.Truncate(rowsBefore)
	out.Skipped.Dropped = droppedBefore
	if aside.wait != nil {
		out.Waiting = append(out.Waiting, flow.Waiting{Record: record, Wait: aside.wait})
	} else {
		out.Fail(record, aside.cause)
	}
}

// takeMatches moves a row's matches out of H_S.
func (s *Stage) takeMatches(p *pending, row int) hybridjoin.Rows {
	matches := p.matches[row]
	p.matches[row] = hybridjoin.Rows{}
	p.matchedBytes -= matches.Size()
	s.hold(p, -matches.Size())
	return matches
}
