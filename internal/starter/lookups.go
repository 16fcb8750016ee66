package starter

import (
	"context"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/internal/pg"
	"github.com/enrichd/enrichd/internal/value"
)

// A lookup is a master table with its key, if one was found.
type lookup struct {
	name   string
	entity string // what one row is, folded
	table  *table
	match  *match    // nil if there is none
	asOf   *source   // the time at which a table with history is read
	seen   int       // how many of the pipeline's sources have been tried
	maybe  []*source // fields whose values are in the table, perhaps by chance
}

// matchLookups finds each table's key. A table may get its key from another, whatever order they were named in.
func (p *pipeline) matchLookups(ctx context.Context, tables []*table) error {
	var open []*lookup
	taken := []string{p.stream.name}
	for _, t := range tables {
		entity := nameFor(t.bare, "master")
		if len(t.readable()) == 0 {
			return mistakef("this user lacks the SELECT privilege on %s", t.Name)
		}
		l := &lookup{name: entity, entity: fold(entity), table: t}
		for n := 2; slices.Contains(taken, l.name); n++ {
			l.name = fmt.Sprint(entity, n)
		}
		open, taken = append(open, l), append(taken, l.name)
	}
	for len(open) > 0 {
		for _, l := range open {
			if err := p.findKey(ctx, l); err != nil {
				return err
			}
		}
		// A doubtful match waits for the columns that the others bring.
		next := slices.IndexFunc(open, func(l *lookup) bool { return l.match != nil && l.match.likeness > unrelated && l.match.hits > 0 })
		if next < 0 {
			next = max(0, slices.IndexFunc(open, func(l *lookup) bool { return l.match != nil }))
		}
		if err := p.addLookup(ctx, open[next]); err != nil {
			return err
		}
		open = slices.Delete(open, next, next+1)
	}
	return nil
}

// findKey tries the matches that use a source which is new to the lookup.
func (p *pipeline) findKey(ctx context.Context, l *lookup) error {
	repeats := func(m *match) bool { // a table that is named twice is looked up by two keys
		return slices.ContainsFunc(p.lookups, func(o *lookup) bool {
			return o.table.OID == l.table.OID && o.match != nil && slices.ContainsFunc(m.sources, func(s *source) bool {
				return s.lookup == o || slices.Equal(o.match.sources, m.sources)
			})
		})
	}
	if l.match != nil && repeats(l.match) {
		l.match, l.seen, l.maybe = nil, 0, nil
	}
	fresh := p.sources[l.seen:]
	l.seen = len(p.sources)
	for _, k := range l.table.keys(l.entity) {
		for _, m := range proposals(k, l.table, l.entity, p.sources) {
			if repeats(m) || !slices.ContainsFunc(m.sources, func(s *source) bool { return slices.Contains(fresh, s) }) {
				continue
			}
			switch stands, err := m.try(ctx, l.table); {
			case err != nil:
				return err
			case stands && (l.match == nil || m.score() > l.match.score()):
				l.match = m
			case !stands && m.hits*2 > m.keys && !slices.Contains(l.maybe, m.sources[0]):
				l.maybe = append(l.maybe, m.sources[0])
			}
		}
	}
	return nil
}

// addLookup settles a lookup, and makes sources of its columns.
func (p *pipeline) addLookup(ctx context.Context, l *lookup) error {
	p.lookups = append(p.lookups, l)
	m := l.match
	if m == nil {
		return nil
	}
	for i, s := range m.sources {
		s.use(m.fits[i])
	}
	if !m.unique {
		p.chooseVersion(l)
	}
	columns := l.table.readable()
	rows, err := l.table.probe(ctx, m.key, m.values(), columns)
	for i, c := range columns {
		s := &source{owner: l.name, path: []string{c.Name}, lookup: l, column: c, values: make([]value.Value, p.stream.rows)}
		for n, row := range rows {
			if row != nil {
				s.values[n] = row[i]
			}
		}
		p.sources = append(p.sources, s)
	}
	return err
}

// chooseVersion picks one of a key's rows in a table that keeps history: that of the record's time, or else the current one.
func (p *pipeline) chooseVersion(l *lookup) {
	from, _ := l.table.validity()
	if at := slices.IndexFunc(p.stream.fields, (*source).looksLikeTime); from != nil && at >= 0 {
		l.asOf = p.stream.fields[at]
		l.asOf.use(l.asOf.fit(&from.Type))
	} else if c := l.table.named("iscurrent", "current", "currentflag"); c != nil && c.Type.Class == pg.Bool && l.match.where == "" {
		l.match.where = pg.Quote(c.Name)
	}
}
