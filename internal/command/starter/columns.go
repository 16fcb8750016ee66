package starter

import (
	"fmt"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// columnLikeness says how strongly names tie a source to an output column; 0 is not at all.
func columnLikeness(s *source, t *table, c *pg.Column) int {
	name := s.name()
	column := fold(c.Name)
	owner := fold(s.owner)
	if s.lookup == nil {
		ownerWords := words(s.owner)
		switch {
		case len(s.path) == 1 && s.path[0] == c.Name:
			return 8
		case s.inKey() && len(s.path) == 1:
			return 0
		case name == column:
			return 7
		case owner+name == column, len(ownerWords) > 1 && fold(ownerWords[len(ownerWords)-1])+name == column:
			return 6
		case fold(s.leaf()) == column && !isGeneric(column):
			return 3
		}
		return 0
	}
	entity := s.lookup.entity
	surrogate := slices.Contains([]string{"sk", "skey", "key", "surrogatekey", entity + "sk", entity + "key"}, name)
	switch refers := t.refers(c.Name, s.lookup.table, s.column.Name); {
	case refers && !slices.Contains(s.lookup.match.columns, s.column): // a field of that name holds another key
		return 9
	case refers, owner+name == column:
		return 5
	case name == column && !isGeneric(name):
		return 4
	case surrogate && (column == owner+"key" || column == owner+"sk"):
		return 2
	case (name == "name" || name == entity+"name") && (column == owner || column == name):
		return 1
	}
	return 0
}

// byName fills a column from the source of the likest name whose values fit.
func (p *pipeline) byName(t *table, target *pg.Column) *column {
	c := &column{name: target.Name}
	if slices.Contains(t.numbered, c.name) && !p.stream.options.Debezium { // a copy of a table keeps its numbers
		c.note = "the database numbers it"
		return c
	}
	var best, unfit []*source
	most := 0
	for _, s := range p.sources {
		switch likeness := columnLikeness(s, t, target); {
		case likeness == 0 || likeness < most:
		case !s.fit(&target.Type).usable(), s.isObject() && target.Type.Class != pg.JSON && target.Type.Class != pg.JSONB:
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
		c.fill(best[0], target)
		if len(best) > 1 {
			c.todo = fmt.Sprintf("%s could also be %s.", c.name, expressions(best[1:]))
		} else if s := best[0]; s.lookup != nil && t.sharesTarget(c.name, s.lookup.table, s.column.Name) {
			c.todo = fmt.Sprintf("%s is one of several columns that refer to %s; each may need its own lookup.", c.name, s.lookup.table.Name)
		}
	case len(unfit) > 0:
		c.todo = fmt.Sprintf("%s is named like %s, whose sampled values do not fit %s.", c.name, expressions(unfit), target.Type.Name)
	}
	return c
}

func (c *column) fill(s *source, target *pg.Column) {
	f := s.fit(&target.Type)
	s.use(f)
	c.source, c.expression = s, s.expression()
	switch absent := len(s.values) - f.good - f.misfit; {
	case f.misfit > 0:
		c.note = fmt.Sprintf("%d of the sampled values would not fit %s", f.misfit, target.Type.Name)
	case absent > 0 && target.Required && s.lookup == nil:
		c.note = fmt.Sprintf("required, but null in %d of the sampled records; ?? gives a default", absent)
	}
}

// withoutName fills a column that no source is named like: from what Kafka knows of a record, or else
// from the only unused field that holds times or UUIDs, if no other such column is open.
func (p *pipeline) withoutName(t *table, targets []pg.Column, i int) {
	c := p.output.columns[i]
	target := &targets[i]
	c.expression = p.builtIn(target)
	if c.expression != "" {
		return
	}
	rivals := 0
	for k, other := range targets {
		sameKind := other.Type.Class == target.Type.Class || isTime(&other.Type) && isTime(&target.Type)
		if sameKind && p.output.columns[k].expression == "" && p.builtIn(&other) == "" && !isGeneric(fold(other.Name)) && !isLoadTime(&other) {
			rivals++
		}
	}
	fitting := slices.DeleteFunc(slices.Clone(p.stream.fields), func(s *source) bool {
		if p.output.uses(s) || s.inKey() || target.Type.Class != pg.UUID && (!isTime(&target.Type) || !s.looksLikeTime()) {
			return true
		}
		f := s.fit(&target.Type)
		return f.good == 0 || !f.usable()
	})
	switch {
	case len(fitting) == 1 && rivals == 1 && c.todo == "" && !isGeneric(fold(c.name)) && !isLoadTime(target):
		c.fill(fitting[0], target)
		c.todo = fmt.Sprintf("%s is matched by values alone: no other field fits %s.", c.name, target.Type.Name)
	case target.Required && !t.BeforeInsert:
		c.todo = strings.TrimSpace(fmt.Sprintf("%s (%s) is required and has no source; check fails until it has. %s", c.name, target.Type.Name, c.todo))
	default:
		c.note = "no source found; " + target.Type.Name
	}
}

func isLoadTime(c *pg.Column) bool {
	return isTime(&c.Type) && slices.Contains([]string{"loadedat", "ingestedat", "insertedat", "loadtime", "loadtimestamp"}, fold(c.Name))
}

// builtIn returns the expression for a column that is about the message rather than one of its fields, or "".
func (p *pipeline) builtIn(c *pg.Column) string {
	name, class, stream := fold(c.Name), c.Type.Class, p.stream.name
	about, ofKafka := strings.CutPrefix(name, "kafka")
	switch {
	case (about == "offset" || about == "partition") && class == pg.Int, about == "topic" && c.Type.IsText(),
		ofKafka && (about == "timestamp" && isTime(&c.Type) || about == "key" && c.Type.IsText()):
		return stream + "._" + about
	case p.stream.options.Debezium && c.Type.IsText() && slices.Contains([]string{"op", "operation", "lastop"}, name):
		return stream + "._op"
	case (class == pg.JSON || class == pg.JSONB) && slices.Contains([]string{"raw", "payload", "record", "message", "event", fold(stream)}, name):
		return stream
	case c.Required && isLoadTime(c):
		return "now()"
	}
	return ""
}
