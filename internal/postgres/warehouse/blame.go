package warehouse

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// That a record fails alone does not make it a dead letter: with a trigger that is broken, every record does. Its error
// must follow it, so other rows must fare differently. Unless the error plainly speaks of the row, these are tried
// under a savepoint, as far as they are needed:
//
//   - no row at all, which fails if a statement trigger is broken;
//   - the witness, a record that the table has accepted before;
//   - a few of the records that are queued behind the transaction;
//   - the blank, a row of nulls.
//
// Each output has its own evidence, from rows for that output.
//
// Where they leave it open, the transaction fails with errNoRowToBlame. It is tried again with the records that have
// come since, so one good record is enough to settle it.

var errNoRowToBlame = errors.New("no row gets past this error, so it makes no dead letters")

// like reports whether two errors are the same but for their details. other may be nil.
func (r *refusal) like(other *refusal) bool {
	return other != nil && r.Code == other.Code && r.Message == other.Message
}

// blame fails unless each refusal is the fault of its record.
func (c *careful) blame(ctx context.Context, table *savepoints, refused refusals) error {
	if len(refused) == 0 {
		return nil
	}
	type errorKey struct {
		output        *output
		code, message string
	}
	times := map[errorKey]int{}
	byOutput := map[*output]*evidence{}
	for _, why := range refused {
		times[errorKey{why.output, why.Code, why.Message}]++
		if byOutput[why.output] == nil {
			byOutput[why.output] = c.newEvidence(ctx, table, why.output)
		}
	}
	for _, i := range slices.Sorted(maps.Keys(refused)) {
		why := refused[i]
		e := byOutput[why.output]
		count := times[errorKey{why.output, why.Code, why.Message}]
		if why.like(c.history[why.output.index].refused) {
			count++
		}
		// A replay that fails again would otherwise hold up everything behind it.
		isReplay := table.records[i].chunk.Kind == store.Replays && speaksOfData(why.PgError)
		blamed := isReplay || table.plainlyOfRow(why) || e.blames(why, count)
		if e.err != nil {
			return e.err
		}
		if !blamed {
			return fmt.Errorf("%w: %w", errNoRowToBlame, why.output.failed(why.PgError))
		}
	}
	return nil
}

// plainlyOfRow reports whether an error needs no evidence: a value cannot be read, or a constraint of the table itself
// is violated. If that befalls all rows, as with a missing partition, they are all dead letters.
func (s *savepoints) plainlyOfRow(why *refusal) bool {
	switch {
	case why.Code == unknownValue || unreadableValue(why.PgError):
		return true
	case deliberate(why.PgError):
		return false
	case hasCode(why.PgError, constraintViolation):
		ofTable := why.TableName == "" || slices.Contains(s.tables[why.output], why.TableName)
		return why.Code == foreignKeyViolation || ofTable
	}
	return speaksOfData(why.PgError) && columnOf(why.PgError) != ""
}

// evidence is what becomes of other rows. Each is tried once, when it is first asked for; nil means that it passes.
type evidence struct {
	empty, blank func() *refusal
	witness      func() *refusal   // nil if there is none
	queued       []func() *refusal // a sample
	accepted     bool              // some record of this transaction
	recovered    bool              // see history
	err          error             // of a probe
}

func (c *careful) newEvidence(ctx context.Context, table *savepoints, o *output) *evidence {
	history := &c.history[o.index]
	accepted, hasAccepted := c.accepted[o]
	e := &evidence{accepted: hasAccepted, recovered: history.recovered}
	once := func(probe func() (*refusal, error)) func() *refusal {
		return sync.OnceValue(func() (why *refusal) {
			if e.err == nil {
				why, e.err = probe()
			}
			return why
		})
	}
	probe := func(rows []byte) func() *refusal {
		return once(func() (*refusal, error) { return table.probeRows(ctx, o, rows) })
	}
	nulls := make([]value.Value, len(o.columns), len(o.columns)+1)
	if o.upsert != nil {
		nulls = append(nulls, value.Value{})
	}
	e.empty = probe(nil)
	e.blank = probe(o.AppendRow(nil, nulls))
	switch {
	case hasAccepted:
		e.witness = probe(accepted.rows(o))
	case history.witness != nil:
		e.witness = probe(history.witness)
	}
	if c.later != nil && !e.accepted {
		for _, r := range o.sample(c.later()) {
			e.queued = append(e.queued, once(func() (*refusal, error) { return table.probeRecord(ctx, r) }))
		}
	}
	return e
}

// sample returns the newest record of some chunks that has rows for the output, and a few at random, so that each
// retry looks at others.
func (o *output) sample(chunks []*Chunk) (records []record) {
	const random = 4
	var all []record
	for _, c := range chunks {
		for n := range c.units() {
			if r := (record{c, n}); r.count(o) > 0 {
				all = append(all, r)
			}
		}
	}
	if len(all) == 0 {
		return nil
	}
	records = append(records, all[len(all)-1])
	for range random {
		if r := all[rand.N(len(all))]; !slices.Contains(records, r) {
			records = append(records, r)
		}
	}
	return slices.DeleteFunc(records, func(r record) bool { return !o.writes(r) })
}

// blames reports whether an error follows its row. So many records in a row have had it.
func (e *evidence) blames(why *refusal, times int) bool {
	ofData := speaksOfData(why.PgError)
	switch {
	case why.atCommit:
		return ofData || e.recovered // no probe comes as far as COMMIT
	case e.accepted:
		// A missing object that the witness now meets too has just been dropped, or breaks every update.
		return ofData || !hasCode(why.PgError, syntaxOrAccess) || !e.befallsWitness(why)
	case why.like(e.empty()):
		return false
	case e.witness != nil && getsPast(e.witness(), why):
		return true
	case slices.ContainsFunc(e.queued, func(outcome func() *refusal) bool { return outcome() == nil }):
		return true
	case ofData:
		return e.blamesData(why, times)
	case !overLimit(why.PgError) || e.befallsWitness(why):
		return false
	}
	// The blank costs less than a real row, so it counts only where there is no other.
	noOther := e.witness == nil && e.queued == nil
	return e.recovered || noOther && getsPast(e.blank(), why)
}

// blamesData decides an error of a kind that values cause, where no real row is known to pass. It is the row's unless
// there is a sign against that.
func (e *evidence) blamesData(why *refusal, times int) bool {
	const manyTimes = 10
	// A trigger or a constraint may refuse the witness for being there already. Nothing else has a reason to.
	mayRefuseRepeats := deliberate(why.PgError) || hasCode(why.PgError, constraintViolation)
	befallsWitness := e.befallsWitness(why)
	if ofValidation(why.PgError) && !befallsWitness {
		// A sound trigger that has seen only bad records looks just like a broken one, and no good record may ever come.
		return true
	}
	blankFailsEarly := e.blank() != nil && !e.blank().late
	switch {
	case befallsWitness && !mayRefuseRepeats:
		return false
	case why.like(e.blank()):
		return times == 1 && !befallsWitness // many a sound trigger refuses nulls
	case ofValidation(why.PgError) && deliberate(why.PgError):
		return true // the witness is refused as a repeat or as outdated
	case blankFailsEarly && (why.late || befallsWitness):
		return times < manyTimes // the blank has not come as far as the error
	}
	return true
}

func (e *evidence) befallsWitness(why *refusal) bool {
	return e.witness != nil && why.like(e.witness())
}

// getsPast reports whether the outcome of another row shows that it does not have an error. It may be refused as
// a duplicate or for a null, since COPY checks constraints after its BEFORE triggers and generated columns.
func getsPast(outcome, why *refusal) bool {
	if outcome == nil {
		return true
	}
	byConstraint := hasCode(outcome.PgError, constraintViolation) && !deliberate(outcome.PgError)
	return byConstraint && duringCopy(why.PgError) && !why.like(outcome)
}
