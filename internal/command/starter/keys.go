package starter

import (
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/pg"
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
		covers := func(o key) bool { return slices.Equal(o.columns, k.columns) && (o.unique || !k.unique) }
		if !slices.ContainsFunc(keys, covers) {
			keys = append(keys, k)
		}
	}
	from, to := t.validity()
	for _, ix := range t.indexes {
		var columns []*pg.Column
		for _, name := range ix.Columns {
			c, err := t.Column(name)
			boundsPeriod := c == from || c == to
			if err != nil || !c.MaySelect || boundsPeriod {
				break
			}
			columns = append(slices.Clip(columns), c)
			if unique := ix.Unique && len(columns) == len(ix.Columns); unique || identifies(name) {
				doubtful := ix.Where != "" && !ix.Unique
				add(key{columns: columns, unique: unique, indexed: true, where: ix.Where, doubtful: doubtful})
			}
		}
	}
	for _, c := range t.readable() {
		name := fold(c.Name)
		noIndexTells := len(keys) == 0 || t.isView()
		namesOwnRow := isGeneric(name) || strings.HasPrefix(name, entity) // id or product_id, but not vendor_id
		if identifies(c.Name) && (noIndexTells || namesOwnRow) {
			add(key{columns: []*pg.Column{c}})
		}
	}
	return keys
}

// validity returns the columns that bound each row's period in a table that keeps history, or nil twice.
func (t *table) validity() (from, to *pg.Column) {
	from = t.named("validfrom", "effectivefrom", "effectivestart", "effectivedate", "dbtvalidfrom")
	to = t.named("validto", "validuntil", "effectiveto", "effectiveend", "expirydate", "dbtvalidto")
	found := from != nil && to != nil
	if !found || !from.Type.IsTime() || !to.Type.IsTime() {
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
	field := s.name()
	column := fold(c.Name)
	own := strings.TrimPrefix(column, entity) // id, for both id and product_id
	// In a table that has both, product_id is the natural key and does not name id.
	qualifies := column == entity+own || t.named(entity+own) == nil
	elementIsRow := s.element != nil && s.entity() == entity // as is each of a record's products
	switch {
	case s.lookup != nil && s.lookup.table.refers(s.column.Name, t, c.Name), qualifies && field == entity+own:
		return namesTable
	case elementIsRow && qualifies && field == own:
		return namesTable
	case field == column && !isGeneric(column), s.lookup == nil && s.entity()+field == column:
		return sameName
	case s.lookup != nil:
		return unrelated
	case field == entity, qualifies && strings.HasSuffix(field, entity+own):
		return alike
	case !isGeneric(own) && (fold(s.leaf()) == own || fold(s.leaf()) == column):
		return alike
	}
	return unrelated
}
