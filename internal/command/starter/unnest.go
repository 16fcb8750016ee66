package starter

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// Whether a table has a row for each record or for each element of some array shows only in what matches. So the
// tables are matched with the sample as it is, and with each array unnested, and the best of these pipelines is taken.

// shapes returns the sample as it is, and then with each array of objects unnested, the outer ones first.
func shapes(s *stream, tables []*table) []*stream {
	const most = 12 // each costs probes of the master tables
	var taken []string
	for _, t := range tables {
		taken = append(taken, nameFor(t.bare, "master"))
	}
	all := []*stream{s}
	for i := 0; i < len(all); i++ {
		for _, array := range all[i].arrays() {
			if len(all) == most {
				return all
			}
			if u := all[i].unnested(all[i].newElement(array, taken)); u.rows > 0 {
				all = append(all, u)
			}
		}
	}
	return all
}

// bestPipeline matches the tables with each shape of a sample.
func bestPipeline(ctx context.Context, s *stream, tables []*table, warehouse *pg.Pool, output string,
) (best *pipeline, mistake error) {
	all := shapes(s, tables)
	for _, shape := range all {
		p := &pipeline{stream: shape, sources: slices.Clip(shape.fields)}
		err := p.matchLookups(ctx, tables)
		if err == nil {
			err = p.matchOutput(ctx, warehouse, output)
		}
		_, isMistake := errors.AsType[Mistake](err)
		switch {
		case isMistake && shape == s: // such as that no column matches, which the members may yet do
			mistake = err
		case isMistake:
		case err != nil:
			return nil, err
		case shape == s, p.needsElements() && (best == nil || p.score() > best.score()):
			best = p
		}
	}
	if best == nil {
		return nil, mistake
	}
	for _, shape := range all[1:] {
		e := shape.innermost()
		if e.array.element == best.stream.innermost() {
			best.unused = append(best.unused, e)
		}
	}
	return best, nil
}

// score counts what names speak for: lookups that find rows, and the columns of a table that exists.
func (p *pipeline) score() (score int) {
	for _, l := range p.lookups {
		if l.match != nil && l.match.isConfirmed() {
			score++
		}
	}
	for _, c := range p.output.columns {
		if c.isNamed {
			score++
		}
	}
	return score
}

// needsElements reports whether the output can hold a row for each innermost element, and has something to tell
// those rows apart. If not, unnesting would repeat the row of a record.
func (p *pipeline) needsElements() bool {
	e := p.stream.innermost()
	varies := func(c *column) bool { return c.placeOf == e || c.source != nil && c.source.variesByElement(e) }
	for _, key := range p.output.uniqueKeys {
		mayDiffer := func(c *column) bool { return slices.Contains(key, c.name) && (!c.isLoaded() || varies(c)) }
		if !slices.ContainsFunc(p.output.columns, mayDiffer) {
			return false
		}
	}
	return slices.ContainsFunc(p.output.columns, func(c *column) bool { return c.source != nil && varies(c) })
}

// preferElements orders sources that are named equally well for a column of t. In a table of lines, price is the
// line's. But id is that only if another column, such as order_id, is there for the record's.
func preferElements(sources []*source, t *table) {
	first := sources[0]
	hasOwnColumn := slices.ContainsFunc(t.Columns, func(c pg.Column) bool {
		return columnLikeness(first, t, &c) == qualifiedField
	})
	if !isGeneric(first.name()) || hasOwnColumn {
		slices.SortStableFunc(sources, innermostFirst)
	}
}

// fillWithPlace fills a column such as line_no with an element's place in its array, and reports whether it has.
func (p *pipeline) fillWithPlace(c *column, target *pg.Column) bool {
	if target.Type.Class != pg.Int {
		return false
	}
	for _, e := range slices.Backward(p.stream.elements) {
		name, namesElement := strings.CutPrefix(fold(c.name), e.entity)
		if !namesElement {
			name, namesElement = strings.CutPrefix(name, "line")
			namesElement = namesElement && e == p.stream.innermost()
		}
		mayBeOwn := namesElement || e == p.stream.innermost()
		switch {
		case mayBeOwn && slices.Contains([]string{"index", "idx"}, name):
			c.expression = e.name + "._index"
			c.todo = c.name + " is taken for the element's place, counted from 0."
		case mayBeOwn && slices.Contains([]string{"position", "pos", "seq", "ordinal"}, name),
			namesElement && name == "number":
			c.expression = e.name + "._index + 1"
			c.todo = c.name + " is taken for the element's place, counted from 1."
		default:
			continue
		}
		c.placeOf = e
		return true
	}
	return false
}

func (p *pipeline) printUnnest(out *page) {
	if p.stream.elements == nil && p.unused == nil {
		return
	}
	out.line(0, "")
	if p.stream.elements == nil {
		out.comment(0, "unnest:")
	} else {
		out.line(0, "unnest:")
	}
	for _, e := range p.stream.elements {
		out.optional(1, "- name", e.name)
		out.optional(2, "of", e.array.expression())
		out.line(2, "empty: drop")
		out.note("an empty array gives no row; or keep, for one row with nulls")
	}
	for _, e := range p.unused {
		out.comment(0, "  - name: "+text(e.name))
		out.comment(0, "    of: "+text(e.array.expression()))
		out.note("would give a row for each element")
	}
}
