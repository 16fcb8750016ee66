package starter

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// newTableSQL quotes a table's name and some columns' names, and says whether the schema is still to be made.
const newTableSQL = `
	select parts[cardinality(parts)], (select string_agg(quote_ident(part), '.') from unnest(parts) part),
		coalesce((select quote_ident(parts[1])
			where cardinality(parts) = 2 and to_regnamespace(quote_ident(parts[1])) is null), ''),
		array(select quote_ident(name) from unnest($2::text[]) name)
	from parse_ident($1) parts`

// proposeTable lays out an output that does not exist yet: the stream's fields, and what the lookups add to them.
func (p *pipeline) proposeTable(ctx context.Context, pool *pg.Pool) error {
	o := &p.output
	var names, types []string
	for _, s := range p.sources {
		repeated := s.inKey() || s.isLookupKey() || p.stream.hasMembers(s) || p.stream.isUnnested(s)
		if repeated || p.stream.isOperation(s) {
			continue
		}
		name := columnName(s, names)
		names = append(names, name)
		types = append(types, columnType(s))
		o.columns = append(o.columns, &column{name: name, expression: s.expression(), source: s})
	}
	var table, schema string
	var quoted []string
	if err := pool.QueryRow(ctx, newTableSQL, o.name, names).Scan(&o.bare, &table, &schema, &quoted); err != nil {
		return err
	}

	var lines, key []string
	mirrors := p.stream.options.Debezium && !p.stream.unnestsChanges()
	for i, c := range o.columns {
		if mirrors && p.stream.inPrimaryKey(c.source) {
			o.key = append(o.key, c.name)
			key = append(key, quoted[i])
			if c.source.looksSecret() {
				c.todo = c.name + " looks like a secret, but is copied: rows cannot be told apart without it."
			}
		} else {
			p.withholdSecret(c, false)
		}
		if c.isLoaded() {
			lines = append(lines, quoted[i]+" "+types[i])
		}
	}
	if lines == nil {
		return onlySecrets(o.name)
	}
	if key != nil {
		lines = append(lines, "PRIMARY KEY ("+strings.Join(key, ", ")+")")
	}
	if schema != "" {
		o.create = append(o.create, "CREATE SCHEMA "+schema+";")
	}
	o.create = append(o.create, "CREATE TABLE "+table+" (")
	body := "  " + strings.Join(lines, ",\n  ")
	o.create = append(o.create, strings.Split(body, "\n")...)
	o.create = append(o.create, ");")
	return nil
}

// isOperation reports whether a source only says what a flattened event does, which an upsert carries out.
func (s *stream) isOperation(field *source) bool {
	saysWhat := field.isOfRecord() && (field.path[0] == "__deleted" || field.path[0] == "__op")
	upserts := s.elements == nil && slices.ContainsFunc(s.fields, s.inPrimaryKey)
	return s.options.Flat && saysWhat && upserts
}

// hasMembers reports whether a source is a field with other fields inside it.
func (s *stream) hasMembers(field *source) bool {
	depth := len(field.path)
	isInside := func(m *source) bool {
		return m.element == field.element && len(m.path) > depth && slices.Equal(m.path[:depth], field.path)
	}
	return field.lookup == nil && slices.ContainsFunc(s.fields, isInside)
}

// inPrimaryKey reports whether a field is in the messages' keys, where Debezium puts the source table's primary key.
func (s *stream) inPrimaryKey(field *source) bool {
	isCopyInKey := func(k *source) bool { return k.inKey() && slices.Equal(k.path[1:], field.path) }
	return field.isOfRecord() && slices.ContainsFunc(s.fields, isCopyInKey)
}

// columnName spells a source's name in snake case, within PostgreSQL's 63 bytes and unlike those taken.
func columnName(s *source, taken []string) string {
	parts := words(s.path...)
	if !s.isOfRecord() && !strings.HasPrefix(s.name(), fold(s.owner)) {
		parts = append(words(s.owner), parts...)
	}
	base := cmp.Or(strings.Join(parts, "_"), "field")
	base = strings.ToValidUTF8(base[:min(len(base), 58)], "")
	name := base
	systemColumns := []string{"tableoid", "xmin", "xmax", "cmin", "cmax", "ctid"}
	for n := 2; slices.Contains(taken, name) || slices.Contains(systemColumns, name); n++ {
		name = fmt.Sprint(base, "_", n)
	}
	return name
}

// columnType returns a type that holds all sampled values, with room for those to come.
func columnType(s *source) string {
	if s.column != nil {
		if class := s.column.Type.Class; class == pg.Enum || class == pg.Citext { // the warehouse may lack the type
			return "text"
		}
		return s.column.Type.Cast
	}
	values := s.present()
	all := func(is func(value.Value) bool) bool {
		return len(values) > 0 && !slices.ContainsFunc(values, func(v value.Value) bool { return !is(v) })
	}
	are := func(kind value.Kind) bool { return all(func(v value.Value) bool { return v.Kind() == kind }) }
	uuid := pg.Builtin(pgtype.UUIDOID, "uuid", -1)
	switch {
	case s.times != nil || s.looksLikeTime():
		return timeType(s)
	case are(value.Bool):
		return "boolean"
	case are(value.Number) && identifies(s.leaf()) && all(isWhole):
		return "bigint"
	case are(value.Number): // a price may have been whole throughout the sample
		return "numeric"
	case are(value.JSON):
		return "jsonb"
	case are(value.Bytes):
		return "bytea"
	case are(value.Duration):
		return "interval"
	case all(func(v value.Value) bool { return len(v.Str()) == 36 }) && s.fit(&uuid).bad == 0:
		return "uuid"
	}
	return "text"
}

func isWhole(number value.Value) bool {
	_, whole := number.Int64()
	return whole
}

func timeType(s *source) string {
	instant := pg.Builtin(pgtype.TimestamptzOID, "timestamptz", -1)
	f := s.fit(&instant)
	hasClock := slices.ContainsFunc(s.present(), func(v value.Value) bool {
		read := value.Value.AsTime
		if f.times != nil {
			read = timeFormat(f.times[0]).Read
		}
		t, err := read(v)
		return err == nil && t.Kind() != value.Date
	})
	s.use(f)
	if hasClock {
		return "timestamptz"
	}
	return "date"
}
