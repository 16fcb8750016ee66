package masterdata

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// A table is a master table as one lookup uses it. Once Prepare has returned, its description does not change.
type table struct {
	db       *database
	relation *pg.Relation
	key      []keyPart      // after Prepare, in the order of the index
	selected []pg.Selection // the values of a master row's tuple
	columns  []specColumn   // nil unless it was made from a Spec
	where    string         // the whole clause, or ""
	match    *match         // nil for a lookup by the key alone

	keysQuery, rangeQuery *query // rangeQuery is nil if the table has no ranges
	outage                *backoff.Outage
	patience              pg.Patience
	pace                  pace
	poolWait              atomic.Int64
}

func (*table) sealed() {}

// readable finds a column that this user may select.
func (t *table) readable(name string) (*pg.Column, error) {
	column, err := t.relation.Column(name)
	if err == nil && !column.MaySelect {
		return nil, pg.Problemf("this user lacks the SELECT privilege on column %q of %s", column.Name, t.relation.Name)
	}
	return column, err
}

func (t *table) Key(name string, zone *time.Location) error {
	column, err := t.readable(name)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(t.key, func(p keyPart) bool { return p.column == column }) {
		return pg.Problemf("the key names column %q twice", column.Name)
	}
	t.key = append(t.key, newKeyPart(column, len(t.key), zone))
	return nil
}

func (t *table) KeyType(name string) *pg.Type {
	column, err := t.readable(name)
	if err != nil {
		return nil
	}
	return &column.Type
}

func (t *table) Select(name string) (int, error) {
	if name == "" {
		return t.add(t.relation.SelectRow()), nil
	}
	column, err := t.readable(name)
	if err != nil {
		return 0, err
	}
	return t.add(column.Select()), nil
}

func (t *table) SelectCopy(name string, to *pg.Type) (int, error) {
	column, err := t.readable(name)
	if err != nil {
		return 0, err
	}
	return t.add(column.SelectCopy(to)), nil
}

// add returns the index of a selection in the tuples of this table.
func (t *table) add(s pg.Selection) int {
	i := slices.IndexFunc(t.selected, s.Equal)
	if i < 0 {
		i = len(t.selected)
		t.selected = append(t.selected, s)
	}
	return i
}

func (t *table) SelectTime(name string) (int, error) {
	column, err := t.readable(name)
	if err != nil {
		return 0, err
	}
	if !holdsTimes(&column.Type) {
		return 0, pg.Problemf("column %q of %s is %s, not a date or a timestamp",
			column.Name, t.relation.Name, column.Type.Name)
	}
	return t.Select(name)
}

func holdsTimes(typ *pg.Type) bool {
	return typ.Class == pg.Date || typ.Class == pg.Timestamp || typ.Class == pg.Timestamptz
}

func (t *table) Where(ctx context.Context, condition string) error {
	t.where = " where (" + condition + "\n)" // the line break ends a comment
	_, err := t.db.pool.Exec(ctx, "select from "+t.relation.SQL+t.where+" limit $1", 0)
	return asProblem(err, "the condition does not work on "+t.relation.Name)
}

// asProblem makes a pg.Problem of an error that blames the query: an unsupported feature, a data exception,
// bad syntax, a missing object or privilege, or a materialised view that was never filled.
func asProblem(err error, what string) error {
	if mistake := pg.ServerError(err, "0A", "22", "42", "55000"); mistake != nil {
		return pg.Problemf("%s: %s", what, mistake.Message)
	}
	return err
}

func (t *table) Prepare(ctx context.Context) (warning string, err error) {
	if t.match != nil {
		return t.prepareMatch(ctx)
	}
	support, err := t.findIndex(ctx)
	if err != nil {
		return "", asProblem(err, "cannot look up rows in "+t.relation.Name)
	}
	if !support.indexed {
		warning = "no index seems to serve the key of " + t.relation.Name + ", so each probe may read all of it"
	}
	if support.order != nil {
		slices.SortStableFunc(t.key, func(a, b keyPart) int {
			return slices.Index(support.order, a.column.Name) - slices.Index(support.order, b.column.Name)
		})
		if t.exact() {
			t.rangeQuery = t.buildRangeQuery()
		}
	}
	t.keysQuery = t.buildKeysQuery(support.indexed)
	err = t.run(ctx, request{query: t.keysQuery, unhurried: true}, func([][]byte) {})
	return warning, asProblem(err, "cannot look up rows in "+t.relation.Name)
}

func (t *table) Master() hybridjoin.Master {
	if t.match != nil {
		return matchProber{t}
	}
	if t.rangeQuery != nil {
		return rangeProber{keyProber{t}}
	}
	return keyProber{t}
}
