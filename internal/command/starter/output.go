package starter

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/util/printable"
)

// An output is the table to load.
type output struct {
	name, bare string
	columns    []*column
	key        []string // columns of a unique key that the stream alone fills
	uniqueKeys [][]string
	otherKey   bool     // the stream is Debezium's, and key is not known to be the source's primary key
	missing    string   // what the catalogue says of a table that does not exist
	create     []string // and the lines of SQL that make it
}

// A column is one of the output's.
type column struct {
	name       string
	expression string   // empty if it has no source
	source     *source  // nil also for an expression that is no field or column
	placeOf    *element // whose _index it is, if any
	isNamed    bool     // like its source
	withheld   bool     // its expression looks like a secret, and is only a comment
	note, todo string
}

func (c *column) isLoaded() bool { return c.expression != "" && !c.withheld }

func (p *pipeline) matchOutput(ctx context.Context, pool *pg.Pool, name string) error {
	p.output.name = name
	t, err := describe(ctx, pool, name)
	if problem, ok := errors.AsType[pg.Problem](err); ok && strings.HasPrefix(string(problem), "there is no table") {
		p.output.missing = string(problem)
		return p.proposeTable(ctx, pool)
	} else if err != nil {
		return err
	}
	if t.Kind == "v" || t.Kind == "m" {
		return mistakef("%s is a view; the output must be a table", name)
	}
	p.output.bare = t.bare
	targets := slices.DeleteFunc(slices.Clone(t.Columns), func(c pg.Column) bool { return c.Generated || !c.MayInsert })
	if len(targets) == 0 {
		return mistakef("this user lacks the INSERT privilege on %s", name)
	}
	for i := range targets {
		p.output.columns = append(p.output.columns, p.byName(t, &targets[i]))
	}
	for i, c := range p.output.columns {
		if c.expression == "" && !slices.Contains(t.numbered, c.name) {
			p.withoutName(t, targets, i)
		}
	}
	for i, c := range p.output.columns {
		p.withholdSecret(c, targets[i].Required && !t.BeforeInsert)
	}
	p.chooseUpsertKey(t)
	if !slices.ContainsFunc(p.output.columns, func(c *column) bool { return c.expression != "" }) {
		return mistakef("no column of %s is like a field of the records or a column of the master tables; the fields are %s",
			name, printable.Escape(expressions(p.stream.fields[:min(20, len(p.stream.fields))])))
	}
	if !slices.ContainsFunc(p.output.columns, (*column).isLoaded) {
		return onlySecrets(name)
	}
	return nil
}

// chooseUpsertKey takes the first unique index that the stream fills. For Debezium it prefers one that the
// messages' keys hold.
func (p *pipeline) chooseUpsertKey(t *table) {
	o := &p.output
	for _, ix := range t.indexes {
		if !ix.Unique || ix.Where != "" {
			continue
		}
		o.uniqueKeys = append(o.uniqueKeys, ix.Columns)
		if p.stream.unnestsChanges() || slices.ContainsFunc(ix.Columns, o.notFromStream) {
			continue
		}
		other := p.stream.options.Debezium && slices.ContainsFunc(o.columns, func(c *column) bool {
			return slices.Contains(ix.Columns, c.name) && !c.source.inKey() && !p.stream.inPrimaryKey(c.source)
		})
		if o.key == nil || o.otherKey && !other {
			o.key = ix.Columns
			o.otherKey = other
		}
	}
}

func (o *output) notFromStream(name string) bool {
	return !slices.ContainsFunc(o.columns, func(c *column) bool {
		isField := c.source != nil && c.source.lookup == nil
		return c.name == name && c.isLoaded() && isField
	})
}

func (o *output) uses(s *source) bool {
	return slices.ContainsFunc(o.columns, func(c *column) bool { return c.source == s })
}

// repeatsKey reports whether two sampled records have the same values in the output's key.
func (p *pipeline) repeatsKey() bool {
	seen := map[string]bool{}
	for n := range p.stream.rows {
		var key []byte
		for _, c := range p.output.columns {
			if slices.Contains(p.output.key, c.name) {
				key = value.Pack(key, c.source.values[n])
			}
		}
		seen[string(key)] = true
	}
	return len(seen) < p.stream.rows
}
