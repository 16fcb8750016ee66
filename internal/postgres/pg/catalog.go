package pg

import (
	"context"
	"errors"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/util/suggest"
)

// A Kind is a value of pg_class.relkind.
type Kind string

// The kinds of Relation, beside a plain table.
const (
	Partitioned      Kind = "p"
	View             Kind = "v"
	MaterialisedView Kind = "m"
	Foreign          Kind = "f"
)

// A Relation is a table or something like one.
type Relation struct {
	OID          uint32
	Name         string // for messages: as the user spelled it
	SQL          string // schema-qualified and quoted
	Kind         Kind
	RowSecurity  bool // it applies to this user
	BeforeInsert bool // it has a trigger that may fill in columns
	Columns      []Column
}

// A Column is one of a Relation's.
type Column struct {
	Name           string
	Type           Type
	Required       bool // NOT NULL with no default
	HasDefault     bool // its own, its domain's, or that of an identity
	Generated      bool
	Deterministic  bool   // its collation, if any, calls text equal only if the bytes are
	Collate        string // a COLLATE clause with a space before it, if it has a collation
	TextOnly       bool   // its type has no binary input, which rules out binary COPY even of other columns
	MaySelect      bool
	MayInsert      bool
	DeniedSequence string // one that its default draws from, and that this user may not

	operators string // the schema of its type's own operator =, if it has one
}

// Operator returns a comparison for the column's type. A bare = would compare a citext as text, unless the
// extension's schema happens to be in the search path.
func (c *Column) Operator(name string) string {
	if c.operators == "" {
		return name
	}
	return "operator(" + c.operators + "." + name + ")"
}

// Describe reads a relation from the catalogue. The name is spelled as in SQL.
func Describe(ctx context.Context, pool *Pool, name string) (*Relation, error) {
	r := &Relation{Name: name}
	// The low three bits of tgtype are FOR EACH ROW, BEFORE and INSERT.
	row := pool.QueryRow(ctx, `
		select c.oid, format('%I.%I', n.nspname, c.relname), c.relkind::text, row_security_active(c.oid),
			exists (select from pg_trigger where tgrelid = c.oid and tgtype & 7 = 7)
		from pg_class c join pg_namespace n on n.oid = c.relnamespace
		where c.oid = to_regclass($1) and c.relkind in ('r', 'p', 'v', 'm', 'f')`, name)
	err := row.Scan(&r.OID, &r.SQL, &r.Kind, &r.RowSecurity, &r.BeforeInsert)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, noSuchRelation(ctx, pool, name)
	}
	if mistake := Mistake(err); mistake != nil {
		return nil, Problemf("table %s: %s", name, mistake.Message)
	}
	if err != nil {
		return nil, err
	}
	rows, _ := pool.Query(ctx, "with recursive "+attributesSQL+columnsSQL, r.OID)
	r.Columns, err = pgx.CollectRows(rows, scanColumn)
	return r, err
}

func noSuchRelation(ctx context.Context, pool *Pool, name string) error {
	rows, _ := pool.Query(ctx, `
		select case when $1 then format('%I.%I', n.nspname, c.relname) else c.oid::regclass::text end
		from pg_class c join pg_namespace n on n.oid = c.relnamespace
		where c.relkind in ('r', 'p', 'v', 'm', 'f') and not c.relispartition and n.nspname !~ '^(pg_|information_schema$)'
		order by 1 limit 10000`, strings.Contains(name, "."))
	names, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return err
	}
	for _, other := range names { // the same name in another schema, or in another case
		unqualified := other[strings.LastIndexByte(other, '.')+1:]
		if strings.EqualFold(strings.Trim(unqualified, `"`), name) {
			return Problemf("there is no table %s; did you mean %s?", name, other)
		}
	}
	if nearest, ok := suggest.Nearest(name, names); ok {
		return Problemf("there is no table %s; did you mean %s?", name, nearest)
	}
	return Problemf("there is no table %s", name)
}

const attributesSQL = `
	attributes as (select * from pg_attribute where attrelid = $1::oid and attnum > 0 and not attisdropped),`

// columnsSQL describes each row of `attributes`.
// It follows domains down to a base type: first each column's, and then that of an array's elements.
const columnsSQL = `
	resolved (attnum, oid, typmod, not_null, has_default) as (
		select attnum, atttypid, atttypmod, attnotnull, atthasdef or attidentity <> ''
		from attributes
		union all
		select r.attnum, d.typbasetype, d.typtypmod, r.not_null or d.typnotnull, r.has_default or d.typdefault is not null
		from resolved r join pg_type d on d.oid = r.oid and d.typtype = 'd'),
	elements (attnum, oid, typmod) as (
		select r.attnum, e.oid, r.typmod
		from resolved r join pg_type t on t.oid = r.oid join pg_type e on e.oid = t.typelem and e.typarray = t.oid
		union all
		select e.attnum, d.typbasetype, d.typtypmod from elements e join pg_type d on d.oid = e.oid and d.typtype = 'd'),
	has_empty (oid) as (
		select oid from pg_type where typtype = 'b' and (typcategory = 'S' or typname in ('char', 'bit', 'varbit', 'xml',
			'tsvector', 'tsquery', 'int2vector', 'oidvector', 'refcursor', 'hstore', 'ltree'))
		union all
		select enumtypid from pg_enum where enumlabel = '')
	select a.attname::text, format_type(a.atttypid, a.atttypmod), t.oid, format_type(t.oid, -1), r.typmod,
		t.typname = 'citext', t.typtype = 'e', t.oid in (table has_empty),
		coalesce(e.oid, 0), coalesce(format_type(e.oid, e.typmod), ''), coalesce(e.typmod, -1),
		et.typname is not distinct from 'citext', et.typtype is not distinct from 'e',
		coalesce(e.oid, 0) in (table has_empty),
		ascii(coalesce(et.typdelim::text, '')), (-1111111)::money::text, scale(0::money::numeric),
		r.not_null and not r.has_default, r.has_default, a.attgenerated <> '', coalesce(c.collisdeterministic, true),
		coalesce(' collate ' || c.collnamespace::regnamespace::text || '.' || quote_ident(c.collname), ''),
		coalesce((select oprnamespace::regnamespace::text from pg_operator
			where oprname = '=' and oprleft = t.oid and oprright = t.oid and oprnamespace = t.typnamespace), ''),
		t.typreceive = 0,
		has_column_privilege(a.attrelid, a.attnum, 'select') is true,
		has_column_privilege(a.attrelid, a.attnum, 'insert') is true,
		(select coalesce(min(s.seqrelid::regclass::text)
				filter (where not has_sequence_privilege(s.seqrelid, 'usage, update')), '')
			from pg_attrdef d
			join pg_depend on classid = 'pg_attrdef'::regclass and objid = d.oid and refclassid = 'pg_class'::regclass
			join pg_sequence s on s.seqrelid = refobjid
			where d.adrelid = a.attrelid and d.adnum = a.attnum)
	from resolved r
	join pg_type t on t.oid = r.oid and t.typtype <> 'd'
	join attributes a on a.attnum = r.attnum
	left join (elements e join pg_type et on et.oid = e.oid and et.typtype <> 'd') on e.attnum = r.attnum
	left join pg_collation c on c.oid = a.attcollation
	order by a.attnum`

func scanColumn(row pgx.CollectableRow) (c Column, err error) {
	var (
		name, cast, elemName   string
		oid, elemOID           uint32
		typmod, elemTypmod     int32
		citext, elemCitext     bool
		enum, elemEnum         bool
		hasEmpty, elemHasEmpty bool
		delimiter              byte
		moneySample            string
		moneyScale             int
	)
	err = row.Scan(&c.Name, &name, &oid, &cast, &typmod, &citext, &enum, &hasEmpty,
		&elemOID, &elemName, &elemTypmod, &elemCitext, &elemEnum, &elemHasEmpty, &delimiter, &moneySample, &moneyScale,
		&c.Required, &c.HasDefault, &c.Generated, &c.Deterministic, &c.Collate, &c.operators, &c.TextOnly,
		&c.MaySelect, &c.MayInsert, &c.DeniedSequence)
	c.Type = Builtin(oid, name, typmod)
	c.Type.Cast = cast
	c.Type.hasEmpty = hasEmpty
	c.Type.money = newMoneyFormat(moneySample, moneyScale)
	switch {
	case citext:
		c.Type.Class = Citext
	case enum:
		c.Type.Class = Enum
	case elemOID != 0:
		elem := Builtin(elemOID, elemName, elemTypmod)
		elem.hasEmpty = elemHasEmpty
		elem.delimiter = delimiter
		elem.money = c.Type.money
		if elemCitext {
			elem.Class = Citext
		}
		if elemEnum {
			elem.Class = Enum
		}
		c.Type.Class = Array
		c.Type.Elem = &elem
	}
	return c, err
}

// Column finds a column by its exact name, or else by that name in lower case.
func (r *Relation) Column(name string) (*Column, error) {
	names := make([]string, len(r.Columns))
	for _, want := range []string{name, strings.ToLower(name)} {
		for i := range r.Columns {
			names[i] = r.Columns[i].Name
			if names[i] == want {
				return &r.Columns[i], nil
			}
		}
	}
	return nil, Problemf("%s has no column %q%s", r.Name, name, suggest.Hint(name, names))
}

// Quote returns an identifier in quotes.
func Quote(name string) string { return pgx.Identifier{name}.Sanitize() }
