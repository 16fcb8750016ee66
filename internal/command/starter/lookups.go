package starter

import (
	"context"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A lookup is a master table with its key, if one was found.
type lookup struct {
	name   string
	entity string // what one row is, folded
	table  *table
	match  *match    // nil if there is none
	rivals []*source // sources that would do as well for a column of the key
	asOf   []*source // the times at which a table with history could be read; the first is taken
	seen   int       // how many of the pipeline's sources have been tried
	maybe  []*source // fields whose values are in the table, perhaps by chance
}

// matchLookups finds each table's key. A table may get its key from another, whatever order they were named in.
func (p *pipeline) matchLookups(ctx context.Context, tables []*table) error {
	var open []*lookup
	taken := p.stream.names()
	for _, t := range tables {
		entity := nameFor(t.bare, "master")
		if len(t.readable()) == 0 {
			return mistakef("this user lacks the SELECT privilege on %s", t.Name)
		}
		l := &lookup{name: entity, entity: fold(entity), table: t}
		for n := 2; slices.Contains(taken, l.name); n++ {
			l.name = fmt.Sprint(entity, n)
		}
		open = append(open, l)
		taken = append(taken, l.name)
	}
	for len(open) > 0 {
		for _, l := range open {
			if err := p.findKey(ctx, l); err != nil {
				return err
			}
		}
		// A doubtful match comes last, since the columns that the others bring may give it a better key.
		next := slices.IndexFunc(open, func(l *lookup) bool { return l.match != nil && l.match.isConfirmed() })
		if next < 0 {
			next = max(0, slices.IndexFunc(open, func(l *lookup) bool { return l.match != nil }))
		}
		if err := p.addLookup(ctx, open[next]); err != nil {
			return err
		}
		open = slices.Delete(open, next, next+1)
	}
	for _, l := range p.lookups {
		l.rivals = slices.DeleteFunc(l.rivals, func(s *source) bool { return p.repeats(l, []*source{s}) })
		p.chooseTime(l) // only now, since a field that is a key may not be read as a time
	}
	return nil
}

// repeats reports whether the sources are the key or the columns of a lookup of the same table.
// A table that is named twice is looked up by two keys.
func (p *pipeline) repeats(l *lookup, sources []*source) bool {
	return slices.ContainsFunc(p.lookups, func(o *lookup) bool {
		if o.table.OID != l.table.OID || o.match == nil {
			return false
		}
		isItsColumn := func(s *source) bool { return s.lookup == o }
		return slices.Equal(o.match.sources, sources) || slices.ContainsFunc(sources, isItsColumn)
	})
}

// findKey tries the matches that use a source which is new to the lookup.
func (p *pipeline) findKey(ctx context.Context, l *lookup) error {
	if l.match != nil && (p.repeats(l, l.match.sources) || l.match.isStale()) {
		l.match = nil
		l.seen = 0
		l.maybe = nil
	}
	fresh := p.sources[l.seen:]
	isFresh := func(s *source) bool { return slices.Contains(fresh, s) }
	l.seen = len(p.sources)
	for _, k := range l.table.keys(l.entity) {
		for _, m := range proposals(k, l.table, l.entity, p.sources) {
			if p.repeats(l, m.sources) || !slices.ContainsFunc(m.sources, isFresh) {
				continue
			}
			plausible, err := m.try(ctx, l.table)
			switch {
			case err != nil:
				return err
			case plausible && (l.match == nil || m.beats(l.match)):
				l.match = m
			case !plausible && m.hits*2 > m.keys && !slices.Contains(l.maybe, m.sources[0]):
				l.maybe = append(l.maybe, m.sources[0])
			}
		}
	}
	return nil
}

// findRivals notes the sources that are named as well as those of the key, and find about as many rows.
func (p *pipeline) findRivals(ctx context.Context, l *lookup) error {
	const slack = 2 // of the score: a fifth of the sampled keys
	m := l.match
	for i, c := range m.columns {
		likeness := keyLikeness(m.sources[i], l.table, l.entity, c)
		if likeness == unrelated {
			continue
		}
		for _, s := range p.sources {
			known := slices.ContainsFunc(m.sources, s.copies) || slices.ContainsFunc(l.rivals, s.copies)
			if known || s.isObject() || keyLikeness(s, l.table, l.entity, c) != likeness {
				continue
			}
			other := &match{key: m.key, fits: slices.Clone(m.fits), likeness: m.likeness}
			other.fits[i] = s.fit(&c.Type)
			if !other.fits[i].usable() {
				continue
			}
			if _, err := other.try(ctx, l.table); err != nil {
				return err
			}
			if other.score() >= m.score()-slack {
				l.rivals = append(l.rivals, s)
			}
		}
	}
	return nil
}

// addLookup adds a lookup with the key that it has now, and makes sources of its columns.
func (p *pipeline) addLookup(ctx context.Context, l *lookup) error {
	p.lookups = append(p.lookups, l)
	m := l.match
	if m == nil {
		return nil
	}
	for i, s := range m.sources {
		s.use(m.fits[i])
	}
	if err := p.findRivals(ctx, l); err != nil {
		return err
	}
	if from, _ := l.table.validity(); from == nil {
		l.takeCurrent()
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

// chooseTime picks one of a key's rows in a table whose rows have periods: that of the record's time,
// or else the current one.
func (p *pipeline) chooseTime(l *lookup) {
	from, _ := l.table.validity()
	if from == nil || l.match == nil || l.match.unique {
		return
	}
	for _, s := range p.stream.fields {
		if s.looksLikeTime() && !slices.ContainsFunc(l.asOf, s.copies) {
			l.asOf = append(l.asOf, s)
		}
	}
	if l.asOf == nil {
		l.takeCurrent()
		return
	}
	l.asOf[0].use(l.asOf[0].fit(&from.Type))
}

// takeCurrent narrows a key that is not unique to the rows that are flagged as current, if the table has such a flag.
func (l *lookup) takeCurrent() {
	c := l.table.named("iscurrent", "current", "currentflag")
	hasFlag := c != nil && c.Type.Class == pg.Bool
	if m := l.match; hasFlag && !m.unique && m.where == "" {
		m.where = pg.Quote(c.Name)
	}
}
