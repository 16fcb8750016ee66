package lookup

import (
	"errors"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/deadletter"
)

// A setAside takes a whole record out of the flow, as a dead letter or to wait. The zero value leaves it in.
type setAside struct {
	cause *deadletter.Cause
	wait  *deadletter.Wait
}

func (a setAside) happened() bool { return a.cause != nil || a.wait != nil }

// miss deals with a row that has no master row. rows are those that its key has, if `as_of` has taken none of them.
func (s *Stage) miss(p *pending, row int, rows hybridjoin.Rows, out *flow.Batch) setAside {
	probeErr := rows.Err()
	switch {
	case p.badKeys[row] != nil:
		return s.dead(deadletter.BadValue, "%v", p.badKeys[row])
	case p.insertions[row].happened():
		return p.insertions[row]
	case errors.Is(probeErr, hybridjoin.ErrTooManyRows):
		return s.tooManyRows()
	case probeErr != nil:
		return s.dead(deadletter.BadValue, "%s: %v", s.keys.describe(p.Row(row)), probeErr)
	}
	if wait := s.waitFor(p, row, rows); wait != nil {
		return setAside{wait: wait}
	}
	record := p.RecordOf[row]
	if s.inserter != nil {
		return s.missAfterInsert(p, row, rows)
	}
	switch s.plan.OnMiss {
	case config.Keep, config.Insert: // a preview inserts nothing
		out.Extend(record, s.tag, p.Row(row), "")
	case config.Drop:
		out.Skipped.Dropped++
		if s.plan.KeepsLeftOut {
			out.Extend(record, s.tag|flow.LeftOut, p.Row(row), "")
		}
	default:
		return s.dead(deadletter.NoMatch, "%s has no row with %s", s.plan.Table.Value, s.keys.describe(p.Row(row)))
	}
	return setAside{}
}

func (s *Stage) tooManyRows() setAside {
	return s.dead(deadletter.TooLarge, "the record matches more than 100,000 master rows")
}

func (s *Stage) dead(reason deadletter.Reason, format string, args ...any) setAside {
	args = append([]any{s.plan.Blame, s.plan.Name.Value}, args...)
	return setAside{cause: deadletter.Because(reason, "%slookup %s: "+format, args...)}
}
