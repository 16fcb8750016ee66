package enrich

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
)

// nextPiece returns the oldest rows, each joined with its master rows, or nil if they still wait.
// A batch goes on in one piece unless its matches are many.
func (s *lookupStage) nextPiece() *batch {
	if len(s.queue) == 0 {
		return nil
	}
	p := s.queue[0]
	ready := p.ready()
	if p.open > 0 && (ready == p.passed || p.matched < s.batchBytes) {
		return nil
	}
	defer s.busy.since(time.Now())
	rows := ready - p.passed
	out := &batch{
		input: p.input, from: p.from, width: p.width + 1, tally: p.tally,
		recordOf: make([]int32, 0, rows), tuples: make([]value.Tuple, 0, rows*(p.width+1)),
	}
	for p.passed < ready && (out.rows()-rows)*out.width*tupleHeader+out.payload < 4*s.batchBytes {
		end := p.endOfRecord(p.passed)
		s.expandRecord(p, p.passed, end, out)
		p.passed = end
	}
	out.to = p.recordAt(p.passed)
	out.failed = append(p.takeFailed(out.to), out.failed...)
	sortFailures(out.failed)
	p.from = out.to
	p.tally = tally{}

	if p.passed == p.rows() {
		out.payload += p.payload
		s.hold(p, -p.held)
		s.queue[0], s.queue = nil, s.queue[1:]
	}
	return out
}

// ready returns the end of the first rows whose records no longer wait.
func (p *pending) ready() int {
	if p.open == 0 {
		return p.rows()
	}
	for !p.waiting[p.settled] {
		p.settled++
	}
	end := p.settled
	for end > p.passed && p.recordOf[end-1] == p.recordOf[p.settled] {
		end--
	}
	return end
}

// expandRecord adds what the rows of one record become, or that record's failure.
func (s *lookupStage) expandRecord(p *pending, from, to int, out *batch) {
	record := p.recordOf[from]
	before := out.rows()
	dropped := out.tally.dropped
	var cause *deadletter.Cause
	var wait *deadletter.Wait
	for row := from; row < to; row++ {
		matches := p.matches[row]
		p.matches[row] = hybridjoin.Rows{}
		p.matched -= matches.Size()
		s.hold(p, -matches.Size())
		if cause != nil || wait != nil {
			continue
		}
		out.payload += matches.Size()
		unmatched := out.rows()
		for rest := matches; !rest.Empty(); {
			var master value.Tuple
			master, rest = rest.Next()
			if s.asOf == nil || s.asOf.valid(master, p.times[row]) {
				out.add(record, p.row(row), master)
			}
		}
		if out.rows() == unmatched {
			cause, wait = s.miss(p, row, matches, out)
		}
		if out.rows()-before > maxMasterRows {
			cause = s.tooManyRows()
		}
	}
	if cause != nil || wait != nil {
		out.recordOf = out.recordOf[:before]
		out.tuples = out.tuples[:before*out.width]
		out.tally.dropped = dropped
		out.failed = append(out.failed, failure{record, cause, wait})
	}
}

func (b *batch) add(record int32, row []value.Tuple, master value.Tuple) {
	for _, tuple := range row { //nolint:staticcheck // too few for a call of copy to pay
		b.tuples = append(b.tuples, tuple)
	}
	b.recordOf = append(b.recordOf, record)
	b.tuples = append(b.tuples, master)
}

func (s *lookupStage) tooManyRows() *deadletter.Cause {
	return s.because(deadletter.TooLarge, "the record matches more than 100,000 master rows")
}

// miss deals with a row that has no master row, and returns a cause or a wait if that sets its record aside.
// The rows are those that its key has, if as_of has taken none of them.
func (s *lookupStage) miss(p *pending, row int, rows hybridjoin.Rows, out *batch) (*deadletter.Cause, *deadletter.Wait) {
	deleted := p.actionOf(p.recordOf[row]) == deleting
	switch err := rows.Err(); {
	case p.badKeys[row] != nil:
		return s.because(deadletter.BadValue, "%v", p.badKeys[row]), nil
	case errors.Is(err, hybridjoin.ErrTooManyRows):
		return s.tooManyRows(), nil
	case err != nil:
		return s.because(deadletter.BadValue, "%s: %v", s.describeKey(p.row(row)), err), nil
	case s.Wait > 0:
		if wait := s.wait(p, row, rows); wait != nil {
			return nil, wait
		}
	}
	switch {
	case s.OnMiss == config.Keep || deleted:
		out.add(p.recordOf[row], p.row(row), "")
	case s.OnMiss == config.Drop:
		out.tally.dropped++
	default:
		return s.because(deadletter.NoMatch, "%s has no row with %s", s.Table.Value, s.describeKey(p.row(row))), nil
	}
	return nil, nil
}

func (s *lookupStage) describeKey(row []value.Tuple) string {
	_, at, possible, _ := s.keyOf(nil, row) // it has succeeded for this row before
	parts := make([]string, len(s.Key))
	for i, part := range s.Key {
		parts[i] = fmt.Sprintf("%s = %v", part.Name.Value, s.keyValues[i])
	}
	if s.asOf != nil && possible {
		parts = append(parts, fmt.Sprint("a validity that covers ", value.OfMicros(value.Time, at)))
	}
	return strings.Join(parts, " and ")
}
