package masterdata

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/sqltext"
)

// A match chooses rows by SQL that takes values of the record. To the join those values are just more parts of the
// key, so records that agree in all of them share a place in H_S and an entry in H_R. A probe is a lateral join of the
// keys with the table.
//
//	infer.go       has the server find each value's type
//	parameter.go   puts values into keys, and keys into arrays
//	lateral.go     builds the queries
//	zone.go        chooses their time zone
//	explain.go     asks whether an index serves them
//	matchprobe.go  runs them, and finds the keys that the server refuses
type match struct {
	where, first sqltext.Text
	hasWhere     bool
	hasFirst     bool
	validity     []string    // the conditions of ValidAt
	parameters   []parameter // one for each type in which a value is used
	parameterOf  []int       // by use of an @name, in where and then in first
	values       int         // how many have been added
	indexed      bool

	carefulUntil atomic.Pointer[time.Time] // see matchProber
}

// takesValues reports whether keys hold more than the key's columns.
func (t *table) takesValues() bool { return t.match != nil && len(t.match.parameters) > 0 }

func (t *table) Match(ctx context.Context, sql master.Match) (warnings []string, err error) {
	m := &match{hasWhere: sql.Where != "", hasFirst: sql.First != ""}
	m.where, err = sqltext.Parse(sql.Where)
	if err == nil {
		m.first, err = sqltext.Parse(sql.First)
	}
	if err != nil {
		return nil, pg.Problemf("the SQL %v", err)
	}
	t.match = m
	uses := slices.Concat(m.where.Uses(), m.first.Uses())
	types, err := inference{t, uses}.types(ctx)
	if err != nil {
		return nil, err
	}
	for i, use := range uses {
		m.parameterOf = append(m.parameterOf, m.add(newParameter(use, types[i])))
	}
	return doubtsAbout(uses, types), nil
}

// add returns the index of a parameter, which is new unless there is one like it.
func (m *match) add(p parameter) int {
	i := slices.IndexFunc(m.parameters, p.isLike)
	if i < 0 {
		i = len(m.parameters)
		m.parameters = append(m.parameters, p)
	}
	return i
}

func (t *table) ValueType(name string) (typ *pg.Type) {
	for _, p := range t.match.parameters {
		saysMore := typ == nil || typ.Class == pg.Text // anything can be text
		if p.name == name && saysMore {
			typ = &p.forms[0].typ
		}
	}
	return typ
}

func (t *table) Value(name string, zone *time.Location) {
	m := t.match
	for i := range m.parameters {
		if p := &m.parameters[i]; p.name == name {
			p.place = m.values
			p.zone = zone
		}
	}
	m.values++
}

func (t *table) ValidAt(from, to string, zone *time.Location) error {
	m := t.match
	for _, bound := range []struct{ column, operator string }{{from, "<="}, {to, ">"}} {
		column, err := t.readable(bound.column)
		if err != nil {
			return err
		}
		typ := timestampType
		if column.Type.Class == pg.Timestamptz {
			typ = pg.Builtin(pgtype.TimestamptzOID, "timestamptz", -1)
		}
		at := t.parameterSQL(m.add(parameter{forms: []keyPart{{typ: typ}}}))
		condition := fmt.Sprintf("(%s is null or %[1]s %s %s)", pg.Quote(column.Name), bound.operator, at)
		m.validity = append(m.validity, condition)
	}
	t.Value(validAt, zone)
	return nil
}

func (t *table) prepareMatch(ctx context.Context) (warning string, err error) {
	m := t.match
	what := "cannot look up rows in " + t.relation.Name
	var warnings []string
	if doubt := m.doubtAboutZones(); doubt != "" {
		warnings = append(warnings, doubt)
	}
	m.indexed = true
	scanned, err := t.findScan(ctx, t.buildMatchQuery(m.usualForms(), false))
	if err != nil {
		return "", asProblem(err, what)
	}
	if scanned != "" {
		m.indexed = false
		warnings = append(warnings, fmt.Sprintf(
			"no index serves this lookup, so PostgreSQL may read the whole table %s for each record; "+
				"add one that fits the condition, such as a B-tree for = and <=, or GiST for ranges and networks", scanned))
	}
	t.keysQuery = t.buildMatchQuery(m.usualForms(), false)
	return strings.Join(warnings, "; also, "), asProblem(t.runEmpty(ctx), what)
}

// runEmpty runs the usual query for no keys. If that fails, no key is to blame.
func (t *table) runEmpty(ctx context.Context) error {
	return t.run(ctx, request{query: t.keysQuery, unhurried: true}, func([][]byte) {})
}
