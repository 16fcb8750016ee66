package lookup

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/enrichd/enrichd/enrich/internal/flow"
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
	misses   []ticket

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

// takes reports whether an answer is a first miss, and keeps it if so.
func (in *inserter) takes(t ticket, rows hybridjoin.Rows) bool {
	_, tried := t.pending.insertions[t.row]
	if tried || !rows.Empty() || rows.Err() != nil {
		return false
	}
	in.misses = append(in.misses, t)
	return true
}

// A newKey is a master row to be inserted, and the rows that have missed it.
type newKey struct {
	values  []value.Value // from the first of them
	tickets []ticket
}

// insertMisses inserts the rows that have been missed so far, and hands their keys to the join again.
func (s *Stage) insertMisses(ctx context.Context) error {
	in := s.inserter
	byKey := s.groupMisses()
	if len(byKey) == 0 {
		return nil
	}
	keys := slices.Sorted(maps.Keys(byKey))
	rows := make([][]value.Value, len(keys))
	for i, key := range keys {
		rows[i] = byKey[key].values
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

	for i, key := range keys {
		s.join.InvalidateKey(key)
		if refusal := result.Refused[i]; refusal != nil {
			s.refuse(byKey[key], refusal)
			delete(byKey, key)
		}
	}
	s.join.Add(func(yield func(string, ticket) bool) {
		for key, missed := range byKey {
			for _, t := range missed.tickets {
				if !yield(key, t) {
					return
				}
			}
		}
	})
	s.join.Dispatch(true) // these rows have lingered once already
	return nil
}

// groupMisses answers those that are to wait first, or whose values are bad, and returns the others by key.
func (s *Stage) groupMisses() map[string]*newKey {
	misses := s.inserter.misses
	s.inserter.misses = nil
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
			missed = &newKey{values: values}
			byKey[string(s.keys.key)] = missed
		}
		t.pending.noteInsertion(t.row, setAside{})
		missed.tickets = append(missed.tickets, t)
	}
	return byKey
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
			s.inserter.misses = append(s.inserter.misses, t)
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
	if t.pending.Action(t.pending.RecordOf[t.row]) == flow.Partial && in.Scope.AnyUnchanged(row) {
		return nil, plan.ErrUnchanged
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
