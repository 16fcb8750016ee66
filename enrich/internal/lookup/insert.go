package lookup

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
)

// With `on_miss: insert`, a miss is not yet an answer. Its row stays unanswered while the stage inserts the master row,
// together with those of all other misses so far, and then looks the key up once more. That second answer is final.
// So a record gets its master row as any other does, whoever has inserted it and whatever defaults and triggers add.

// An inserter is the state of that. The stage's goroutine owns it.
type inserter struct {
	*plan.Insertion
	row      *plan.Row
	programs []*expr.Program

	inserted  atomic.Int64
	inserting atomic.Bool
}

// newInserter returns nil unless rows are to be inserted.
func newInserter(l *plan.Lookup) *inserter {
	if l.Insertion == nil || l.Insertion.Inserter == nil {
		return nil
	}
	in := &inserter{Insertion: l.Insertion, row: l.Insertion.Scope.NewRow()}
	for _, e := range l.Insertion.Values {
		in.programs = append(in.programs, e.Compile())
	}
	return in
}

// takesMiss reports whether an answer is a row's first miss, and keeps it if so.
func (p *pending) takesMiss(row int, rows hybridjoin.Rows) bool {
	_, tried := p.insertions[row]
	if tried || !rows.Empty() || rows.Err() != nil {
		return false
	}
	p.misses = append(p.misses, row)
	return true
}

// takeMisses returns the misses of the oldest batches, in the order of their records. Probes answer in any order, so it
// waits for all of a batch's answers: a new row may refer to that of an earlier record. Only if the matches behind a
// miss take much room does it go ahead.
func (s *Stage) takeMisses() (misses []ticket) {
	for _, p := range s.queue {
		allProbed := p.open == len(p.misses)
		if !allProbed && p.matchedBytes < 4*s.options.Budget.Batch {
			break
		}
		slices.Sort(p.misses)
		for _, row := range p.misses {
			misses = append(misses, ticket{p, row})
		}
		p.misses = nil
	}
	return misses
}

// A newKey is a master row to be inserted, and the rows that have missed it.
type newKey struct {
	key     string
	values  []value.Value // from the first of them
	tickets []ticket
}

// insertMisses inserts the rows that have been missed so far, if the lookup does that.
func (s *Stage) insertMisses(ctx context.Context) error {
	for s.inserter != nil {
		misses := s.takeMisses()
		if misses == nil {
			break
		}
		if err := s.insert(ctx, s.groupMisses(misses)); err != nil {
			return err
		}
	}
	return nil
}

// insert makes the rows of some keys, and hands the keys to the join again.
func (s *Stage) insert(ctx context.Context, keys []*newKey) error {
	if len(keys) == 0 {
		return nil
	}
	in := s.inserter
	rows := make([][]value.Value, len(keys))
	for i, missed := range keys {
		rows[i] = missed.values
	}

	in.inserting.Store(true)
	s.stalled.Begin()
	result, err := in.Inserter.Insert(ctx, rows)
	s.stalled.End()
	in.inserting.Store(false)
	if err != nil {
		return err
	}
	in.inserted.Add(result.Rows)

	for i, missed := range keys {
		s.join.InvalidateKey(missed.key)
		if refusal := result.Refused[i]; refusal != nil {
			s.refuse(missed, refusal)
			missed.tickets = nil
		}
	}
	s.join.Add(func(yield func(string, ticket) bool) {
		for _, missed := range keys {
			for _, t := range missed.tickets {
				if !yield(missed.key, t) {
					return
				}
			}
		}
	})
	s.join.Dispatch(true) // these rows have lingered once already
	return nil
}

// groupMisses answers those that are to wait first, or whose values are bad, and returns the keys of the others.
func (s *Stage) groupMisses(misses []ticket) (keys []*newKey) {
	byKey := map[string]*newKey{}
	for _, t := range misses {
		if wait := s.waitFor(t.pending, t.row, hybridjoin.Rows{}); wait != nil {
			s.settle(t, setAside{wait: wait})
			continue
		}
		_, _ = s.keys.compute(t.pending.Row(t.row)) // it has succeeded before
		missed := byKey[string(s.keys.key)]
		if missed == nil {
			values, err := s.valuesToInsert(t)
			if err != nil {
				s.settle(t, s.dead(deadletter.BadValue, "insert: %v", err))
				continue
			}
			missed = &newKey{key: string(s.keys.key), values: values}
			byKey[missed.key] = missed
			keys = append(keys, missed)
		}
		t.pending.noteInsertion(t.row, setAside{})
		missed.tickets = append(missed.tickets, t)
	}
	return keys
}

// refuse makes a dead letter of the record whose values the table has refused. Other records with that key may have
// other values, so they are misses again, unless a row has nothing but its key.
func (s *Stage) refuse(missed *newKey, refusal error) {
	aside := s.dead(deadletter.Rejected, "%s refuses the row to be inserted: %v", s.plan.Table.Value, refusal)
	s.settle(missed.tickets[0], aside)
	for _, t := range missed.tickets[1:] {
		_, _ = s.keys.compute(t.pending.Row(t.row))
		if values, _ := s.valuesToInsert(t); slices.Equal(values, missed.values) {
			s.settle(t, aside)
		} else {
			t.pending.misses = append(t.pending.misses, t.row)
		}
	}
}

// valuesToInsert returns the master row for a miss, whose key must be the last that was computed.
func (s *Stage) valuesToInsert(t ticket) (values []value.Value, err error) {
	in := s.inserter
	for i, e := range s.plan.KeyExprs {
		v, err := in.Inserter.Fit(i, s.keys.values[i], e.Zone)
		if err != nil {
			return nil, err
		}
		values = append(values, v)
	}
	row := in.row.Unpack(t.pending.Row(t.row))
	if t.pending.Action(t.pending.RecordOf[t.row]).MayLackFields() {
		if err := in.Scope.Missing(row); err != nil {
			return nil, err
		}
	}
	for i, e := range in.Values {
		v, err := in.programs[i].Eval(row)
		if err == nil {
			v, err = e.Decode(v, row)
		}
		if err != nil {
			return nil, fmt.Errorf("column %s: %w", s.plan.Insert[i].Name.Value, err)
		}
		v, err = in.Inserter.Fit(len(values), v, e.Zone)
		if err != nil {
			return nil, err
		}
		values = append(values, v)
	}
	return values, nil
}

// settle answers a miss without a row.
func (s *Stage) settle(t ticket, aside setAside) {
	t.pending.noteInsertion(t.row, aside)
	s.match(t, hybridjoin.Rows{})
}

func (p *pending) noteInsertion(row int, aside setAside) {
	if p.insertions == nil {
		p.insertions = map[int]setAside{}
	}
	p.insertions[row] = aside
}

// missAfterInsert deals with a row that `on_miss: insert` has not given a master row.
func (s *Stage) missAfterInsert(p *pending, row int, rows hybridjoin.Rows) setAside {
	why := "no row can have that key, so none is inserted"
	if _, tried := p.insertions[row]; tried || !rows.Empty() {
		why = "a row with that key has been inserted or was there, but `where`, `as_of`, a policy or a trigger hides it"
	}
	return s.dead(deadletter.NoMatch, "%s has no row with %s; %s", s.plan.Table.Value, s.keys.describe(p.Row(row)), why)
}
