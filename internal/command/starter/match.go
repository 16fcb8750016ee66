package starter

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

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
	if slices.Equal(m.sources, o.sources) {
		switch {
		case m.likeness > unrelated && o.likeness == unrelated && m.hits >= o.hits:
			return true
		case o.likeness > unrelated && m.likeness == unrelated && o.hits >= m.hits:
			return false
		}
	}
	return m.score() > o.score()
}

// isConfirmed reports whether both names and values speak for the match.
func (m *match) isConfirmed() bool { return m.likeness > unrelated && m.hits > 0 }

// isStale reports whether another lookup has since decided that a source is read in another way, as a time or not.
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
			valuesMayTell := len(k.columns) == 1 && k.unique && s.lookup == nil
			worthProbe := likeness > unrelated || valuesMayTell
			if !worthProbe || s.isObject() || slices.Contains(whole.sources, s) {
				continue
			}
			if f := s.fit(&c.Type); f.usable() {
				m := &match{key: k, sources: []*source{s}, fits: []fit{f}, likeness: likeness}
				all = append(all, m)
				if best == nil || likeness > best.likeness {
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
		whole.sources = append(whole.sources, best.sources...)
		whole.fits = append(whole.fits, best.fits...)
		whole.likeness = min(whole.likeness, best.likeness)
	}
	return []*match{whole}
}

// try counts the sampled keys that find a row, and reports whether the match is plausible. One that no name
// speaks for must find a row for four keys in five.
func (m *match) try(ctx context.Context, t *table) (plausible bool, err error) {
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
