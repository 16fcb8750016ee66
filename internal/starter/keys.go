package starter

import (
	"context"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/pg"
	"github.com/enrichd/enrichd/internal/value"
)

// A key is some columns by which a master table could be looked up.
type key struct {
	columns         []*pg.Column
	unique, indexed bool
	where           string // the condition of its partial index
	doubtful        bool   // that index is not unique, so its condition may only serve some query
}

// keys returns each index and its leading columns, and then the columns that only sound like the table's key.
func (t *table) keys(entity string) (keys []key) {
	add := func(k key) {
		if !slices.ContainsFunc(keys, func(o key) bool { return slices.Equal(o.columns, k.columns) && (o.unique || !k.unique) }) {
			keys = append(keys, k)
		}
	}
	from, to := t.validity()
	for _, ix := range t.indexes {
		var columns []*pg.Column
		for _, name := range ix.Columns {
			c, err := t.Column(name)
			if err != nil || !c.MaySelect || c == from || c == to {
				break
			}
			columns = append(slices.Clip(columns), c)
			if unique := ix.Unique && len(columns) == len(ix.Columns); unique || identifies(name) {
				add(key{columns, unique, true, ix.Where, ix.Where != "" && !ix.Unique})
			}
		}
	}
	for _, c := range t.readable() {
		if name := fold(c.Name); identifies(c.Name) && (len(keys) == 0 || t.isView() || isGeneric(name) || strings.HasPrefix(name, entity)) {
			add(key{columns: []*pg.Column{c}})
		}
	}
	return keys
}

// validity returns the columns that bound each row's period in a table that keeps history, or nil twice.
func (t *table) validity() (from, to *pg.Column) {
	from = t.named("validfrom", "effectivefrom", "effectivestart", "effectivedate", "dbtvalidfrom")
	to = t.named("validto", "validuntil", "effectiveto", "effectiveend", "expirydate", "dbtvalidto")
	if from == nil || to == nil || !isTime(&from.Type) || !isTime(&to.Type) {
		return nil, nil
	}
	return from, to
}

// How strongly names say that a source holds a key's column.
const (
	unrelated  = iota
	alike      // item.sku or buyer_customer_id, for sku or customer_id
	sameName   // sku for sku
	namesTable // product_id for products.id; or a foreign key says so
)

func keyLikeness(s *source, t *table, entity string, c *pg.Column) int {
	field, column := s.name(), fold(c.Name)
	own := strings.TrimPrefix(column, entity) // id, for both id and product_id
	// In a table that has both, product_id is the natural key and does not name id.
	qualifies := column == entity+own || t.named(entity+own) == nil
	switch {
	case s.lookup != nil && s.lookup.table.refers(s.column.Name, t, c.Name), qualifies && field == entity+own:
		return namesTable
	case field == column && !isGeneric(column), s.lookup == nil && fold(s.owner)+field == column:
		return sameName
	case s.lookup != nil:
		return unrelated
	case field == entity, qualifies && strings.HasSuffix(field, entity+own), !isGeneric(own) && (fold(s.leaf()) == own || fold(s.leaf()) == column):
		return alike
	}
	return unrelated
}

// A match gives each column of a key its source.
type match struct {
	key
	sources    []*source
	fits       []fit
	likeness   int // the least of its columns
	keys, hits int // sampled records that have a whole key, and those that found a row; -1 hits if that is not known
}

// score ranks matches. Any that finds rows is above all that do not.
func (m *match) score() int {
	score := 4*m.likeness + len(m.columns)
	if m.indexed {
		score += 3
	}
	if m.unique {
		score += 12
	}
	if m.hits > 0 {
		score += 100 + 10*m.hits/m.keys
	}
	return score
}

// beats goes by the score, but a field stays with the column that it is named like unless another finds more rows.
func (m *match) beats(o *match) bool {
	switch same := slices.Equal(m.sources, o.sources); {
	case same && m.likeness > unrelated && o.likeness == unrelated && m.hits >= o.hits:
		return true
	case same && o.likeness > unrelated && m.likeness == unrelated && o.hits >= m.hits:
		return false
	}
	return m.score() > o.score()
}

// isStale reports whether another lookup has since settled that a source is read in another way, as a time or not.
func (m *match) isStale() bool {
	for i, s := range m.sources {
		if !slices.Equal(s.fit(&m.columns[i].Type).times, m.fits[i].times) {
			return true
		}
	}
	return false
}

func (m *match) values() (byColumn [][]value.Value) {
	for _, f := range m.fits {
		byColumn = append(byColumn, f.values)
	}
	return byColumn
}

// proposals returns the ways to fill a key that are worth a probe: for one column each source that sounds
// like it, or any field if it is unique; for several columns, the likeliest source of each.
func proposals(k key, t *table, entity string, sources []*source) (all []*match) {
	whole := &match{key: k, likeness: namesTable}
	for _, c := range k.columns {
		var best *match
		for _, s := range sources {
			likeness := keyLikeness(s, t, entity, c)
			if likeness == unrelated && (len(k.columns) > 1 || !k.unique || s.lookup != nil) || s.isObject() || slices.Contains(whole.sources, s) {
				continue
			}
			if f := s.fit(&c.Type); f.usable() {
				m := &match{key: k, sources: []*source{s}, fits: []fit{f}, likeness: likeness}
				if all = append(all, m); best == nil || likeness > best.likeness {
					best = m
				}
			}
		}
		if len(k.columns) == 1 {
			return all
		}
		if best == nil {
			return nil
		}
		whole.sources, whole.fits, whole.likeness = append(whole.sources, best.sources...), append(whole.fits, best.fits...), min(whole.likeness, best.likeness)
	}
	return []*match{whole}
}

// try counts the sampled keys that find a row, and reports whether the match stands.
func (m *match) try(ctx context.Context, t *table) (stands bool, err error) {
	values := m.values()
	for n := range values[0] {
		if !slices.ContainsFunc(values, func(column []value.Value) bool { return column[n].IsNull() }) {
			m.keys++
		}
	}
	if m.hits, err = t.count(ctx, m.key, values); err != nil || m.likeness > unrelated {
		return true, err
	}
	if m.hits <= 0 || m.hits*5 < m.keys*4 {
		return false, nil
	}
	if class := m.columns[0].Type.Class; class != pg.Int && class != pg.Numeric {
		return true, nil
	}
	// Where ids are dense, any small number finds a row. So the numbers next to the sampled ones must mostly miss.
	var neighbours []value.Value
	for _, v := range values[0] {
		if n, ok := v.Int64(); ok && !slices.Contains(neighbours, value.OfInt(n+1)) {
			neighbours = append(neighbours, value.OfInt(n+1))
		}
	}
	hits, err := t.count(ctx, m.key, [][]value.Value{neighbours})
	return len(neighbours) >= 3 && hits >= 0 && hits*2 < len(neighbours), err
}

// count returns how many keys find a row, or -1 if the server does not tell.
func (t *table) count(ctx context.Context, k key, values [][]value.Value) (hits int, err error) {
	found, err := t.probe(ctx, k, values, nil)
	if found == nil {
		return -1, err
	}
	for _, row := range found {
		if row != nil {
			hits++
		}
	}
	return hits, err
}
