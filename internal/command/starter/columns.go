package starter

import (
	"fmt"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// How strongly names tie a source to an output column, from the weakest above unrelated.
const (
	lookupsName     = iota + unrelated + 1 // product.name for product or name
	surrogateKey                           // product.sk for product_key
	nestedField                            // sale.store.city for city
	lookupColumn                           // product.price for price
	qualifiedColumn                        // product.price for product_price; or a foreign key's target
	qualifiedField                         // sale.id for sale_id
	foldedField                            // sale.soldAt for sold_at
	exactField                             // sale.sold_at for sold_at
	// The column that a foreign key refers to, if it is not the lookup's key. It beats a field of the same name,
	// since that holds the natural key where the output wants the surrogate.
	referencedColumn
)

// columnLikeness says how strongly names tie a source to a column of the output t.
func columnLikeness(s *source, t *table, c *pg.Column) int {
	if s.lookup == nil {
		return fieldLikeness(s, c)
	}
	name := s.name()
	column := fold(c.Name)
	owner := fold(s.owner)
	entity := s.lookup.entity
	refers := t.refers(c.Name, s.lookup.table, s.column.Name)
	isSurrogate := slices.Contains([]string{"sk", "skey", "key", "surrogatekey", entity + "sk", entity + "key"}, name)
	isName := name == "name" || name == entity+"name"
	switch {
	case refers && !s.isLookupKey():
		return referencedColumn
	case refers, owner+name == column:
		return qualifiedColumn
	case name == column && !isGeneric(name):
		return lookupColumn
	case isSurrogate && (column == owner+"key" || column == owner+"sk"):
		return surrogateKey
	case isName && (column == owner || column == name):
		return lookupsName
	}
	return unrelated
}

// fieldLikeness is columnLikeness for a field of the stream.
func fieldLikeness(s *source, c *pg.Column) int {
	name := s.name()
	column := fold(c.Name)
	ownerWords := words(s.owner)
	switch {
	case len(s.path) == 1 && s.path[0] == c.Name:
		return exactField
	case s.inKey() && len(s.path) == 1:
		return unrelated
	case name == column:
		return foldedField
	case s.entity()+name == column, len(ownerWords) > 1 && fold(ownerWords[len(ownerWords)-1])+name == column:
		return qualifiedField
	case fold(s.leaf()) == column && !isGeneric(column):
		return nestedField
	}
	return unrelated
}

// byName fills a column from the source with the most similar name whose values fit.
func (p *pipeline) byName(t *table, target *pg.Column) *column {
	c := &column{name: target.Name}
	if slices.Contains(t.numbered, c.name) && !p.stream.options.Debezium { // a copy of a table keeps its numbers
		c.note = "the database numbers it"
		return c
	}
	var best, unfit []*source
	most := unrelated
	for _, s := range p.sources {
		likeness := columnLikeness(s, t, target)
		switch {
		case likeness == unrelated || likeness < most:
		case !s.fit(&target.Type).usable(), s.isObject() && !isJSON(&target.Type):
			unfit = append(unfit, s)
		case likeness > most:
			best = []*source{s}
			most = likeness
		case !s.inKey():
			best = append(best, s)
		}
	}
	switch {
	case len(best) > 0:
		preferElements(best, t)
		c.fill(best[0], target)
		c.isNamed = true
		if len(best) > 1 {
			c.todo = fmt.Sprintf("%s could also be %s.", c.name, expressions(best[1:]))
		} else if s := best[0]; s.lookup != nil && t.sharesTarget(c.name, s.lookup.table, s.column.Name) {
			c.todo = fmt.Sprintf("%s is one of several columns that refer to %s; each may need its own lookup.",
				c.name, s.lookup.table.Name)
		}
	case len(unfit) > 0:
		c.todo = fmt.Sprintf("%s is named like %s, whose sampled values do not fit %s.",
			c.name, expressions(unfit), target.Type.Name)
	}
	return c
}

func (c *column) fill(s *source, target *pg.Column) {
	f := s.fit(&target.Type)
	s.use(f)
	c.source = s
	c.expression = s.expression()
	absent := len(s.values) - f.good - f.bad
	switch {
	case f.bad > 0:
		c.note = fmt.Sprintf("%d of the sampled values would not fit %s", f.bad, target.Type.Name)
	case absent > 0 && target.Required && s.lookup == nil:
		c.note = fmt.Sprintf("required, but null in %d of the sampled records; ?? gives a default", absent)
	}
}

// withoutName fills a column that no source is named like: from what Kafka knows of a record, or else
// from the only unused field that holds times or UUIDs, if no other column of that kind lacks a source.
func (p *pipeline) withoutName(t *table, targets []pg.Column, i int) {
	c := p.output.columns[i]
	target := &targets[i]
	c.expression = p.builtIn(target)
	if c.expression != "" || p.fillWithPlace(c, target) {
		return
	}
	fitting := p.unusedFieldsFor(&target.Type)
	unambiguous := len(fitting) == 1 && p.countUnfilled(targets, &target.Type) == 1
	switch {
	case unambiguous && c.todo == "" && mayMatchByValues(target):
		c.fill(fitting[0], target)
		c.todo = fmt.Sprintf("%s is matched by values alone: no other field fits %s.", c.name, target.Type.Name)
	case target.Required && !t.BeforeInsert:
		required := fmt.Sprintf("%s (%s) is required and has no source; check fails until it has.",
			c.name, target.Type.Name)
		c.todo = strings.TrimSpace(required + " " + c.todo)
	default:
		c.note = "no source found; " + target.Type.Name
	}
}

// unusedFieldsFor returns the fields that no column uses yet and whose values suit a type of time or uuid.
// Values say too little about any other type.
func (p *pipeline) unusedFieldsFor(t *pg.Type) []*source {
	return p.stream.where(func(s *source) bool {
		if p.output.uses(s) || s.inKey() {
			return false
		}
		distinctive := t.Class == pg.UUID || t.IsTime() && s.looksLikeTime()
		if !distinctive {
			return false
		}
		f := s.fit(t)
		return f.good > 0 && f.usable()
	})
}

// countUnfilled counts the columns of the same kind as t that have no source, and could get one by values.
func (p *pipeline) countUnfilled(targets []pg.Column, t *pg.Type) (count int) {
	for i := range targets {
		target := &targets[i]
		sameKind := target.Type.Class == t.Class || target.Type.IsTime() && t.IsTime()
		unfilled := p.output.columns[i].expression == "" && p.builtIn(target) == ""
		if sameKind && unfilled && mayMatchByValues(target) {
			count++
		}
	}
	return count
}

// mayMatchByValues leaves out the columns that are likely to be about the row itself, such as created_at.
func mayMatchByValues(c *pg.Column) bool { return !isGeneric(fold(c.Name)) && !isLoadTime(c) }

func isJSON(t *pg.Type) bool { return t.Class == pg.JSON || t.Class == pg.JSONB }

func isLoadTime(c *pg.Column) bool {
	names := []string{"loadedat", "ingestedat", "insertedat", "loadtime", "loadtimestamp"}
	return c.Type.IsTime() && slices.Contains(names, fold(c.Name))
}

// builtIn returns the expression for a column that is about the message rather than one of its fields, or "".
func (p *pipeline) builtIn(c *pg.Column) string {
	if field := metadataField(c); field != "" {
		return p.stream.name + "." + field
	}
	name := fold(c.Name)
	ofOperation := []string{"op", "operation", "lastop"}
	ofWholeRecord := []string{"raw", "payload", "record", "message", "event", fold(p.stream.name)}
	switch {
	case p.stream.options.Debezium && c.Type.IsText() && slices.Contains(ofOperation, name):
		return p.stream.name + "._op"
	case isJSON(&c.Type) && slices.Contains(ofWholeRecord, name):
		return p.stream.name
	case c.Required && isLoadTime(c):
		return "now()"
	}
	return ""
}

// metadataField returns the field of Kafka's metadata that a column's name and type ask for, or "".
// A timestamp or a key could be the record's own, so those names must start with kafka.
func metadataField(c *pg.Column) string {
	name, ofKafka := strings.CutPrefix(fold(c.Name), "kafka")
	var suits bool
	switch name {
	case "offset", "partition":
		suits = c.Type.Class == pg.Int
	case "topic":
		suits = c.Type.IsText()
	case "timestamp":
		suits = ofKafka && c.Type.IsTime()
	case "key":
		suits = ofKafka && c.Type.IsText()
	}
	if !suits {
		return ""
	}
	return "_" + name
}
