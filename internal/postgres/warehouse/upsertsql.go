package warehouse

import (
	"fmt"
	"hash/fnv"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// upsertParts are the pieces of SQL that an upsert's statements share. In those, s is a staged row, and o is the
// row that it is compared with: a stored one, or another staged one.
type upsertParts struct {
	table, stage string
	names        []string // of all columns, quoted
	key          []int    // indexes of names
	version      int      // an index of names, or -1
	keyList      string
	sameKey      string // is true if s and o have the same key
	winnerFirst  string // orders each key's rows so that the one that is to be stored comes first
}

func newUpsert(t *Table, key []int, version int) *upsert {
	names := t.names()
	definitions := make([]string, len(names))
	for i, c := range t.columns {
		definitions[i] = names[i] + " " + stagedType(c)
	}
	keys := pick(names, key)
	p := upsertParts{
		table:   t.relation.SQL,
		stage:   stageName(definitions),
		names:   names,
		key:     key,
		version: version,
		keyList: strings.Join(keys, ", "),
		sameKey: each(keys, "s.%[1]s = o.%[1]s", " and "),
	}
	p.winnerFirst = p.keyList
	if version >= 0 {
		p.winnerFirst += ", " + names[version] + " desc nulls last" // a null is less than any version
	}
	p.winnerFirst += ", " + placeColumn + " desc"

	return &upsert{
		stage:   p.stage,
		create:  p.create(definitions),
		copy:    fmt.Sprintf("copy %s (%s, %s) from stdin", p.stage, strings.Join(names, ", "), actionColumn),
		deletes: p.deletes(),
		keeps:   p.keeps(),
		insert:  p.insert(),
	}
}

// stageName depends on the columns, because a stage outlives its transaction, and behind a pooler the next user of
// the session may need other columns.
func stageName(definitions []string) string {
	hash := fnv.New64a()
	hash.Write([]byte(strings.Join(definitions, ",")))
	return fmt.Sprintf("pg_temp.enrichd_%016x", hash.Sum64())
}

// stagedType compares values as the column does. It is the base type, since a domain's constraints
// would refuse the nulls of a delete. The insert checks those.
func stagedType(c *pg.Column) string {
	typ := c.Type.Cast
	class := c.Type.Class
	hasSeconds := class == pg.Timestamp || class == pg.Timestamptz || class == pg.TimeOfDay
	if hasSeconds && c.Type.Typmod >= 0 { // the precision follows the first word: timestamp(0) with time zone
		typ = strings.Replace(typ, " ", fmt.Sprintf("(%d) ", c.Type.Typmod), 1)
	}
	return typ + c.Collate
}

func (p *upsertParts) create(definitions []string) string {
	own := actionColumn + " text, " + placeColumn + " bigint generated always as identity (cache 10000)"
	return fmt.Sprintf("create temporary table if not exists %s (%s, %s) on commit delete rows",
		p.stage, strings.Join(definitions, ", "), own)
}

// deletes removes the stored rows whose keys are deleted, and then the staged rows up to each key's last delete.
func (p *upsertParts) deletes() []string {
	const isDelete = actionColumn + " = '" + DeleteAction + "'"
	lastDeletes := fmt.Sprintf("select %s, max(%s) as %[2]s from %s where %s group by %[1]s",
		p.keyList, placeColumn, p.stage, isDelete)
	return []string{
		fmt.Sprintf("delete from %s o using %s s where s.%s and %s", p.table, p.stage, isDelete, p.sameKey),
		fmt.Sprintf("delete from %s s using (%s) o where %s and s.%[4]s <= o.%[4]s",
			p.stage, lastDeletes, p.sameKey, placeColumn),
	}
}

// keeps fills in the values that staged rows keep: first the stored value, and then over it that of the best staged
// row that has one.
func (p *upsertParts) keeps() (statements []string) {
	if p.version >= 0 { // a row that is older than the stored one must not lend its values to others
		statements = append(statements, fmt.Sprintf("delete from %s s using %s o where %s and s.%[4]s < o.%[4]s",
			p.stage, p.table, p.sameKey, p.names[p.version]))
	}
	for i, name := range p.names {
		if slices.Contains(p.key, i) || i == p.version {
			continue
		}
		kept := fmt.Sprintf("substr(s.%s, %d, 1) = '%c'", actionColumn, i+1, KeepColumn)
		fillFrom := func(source string) string {
			return fmt.Sprintf("update %s s set %s = o.%[2]s from %s o where %s and %s",
				p.stage, name, source, kept, p.sameKey)
		}
		bestStaged := fmt.Sprintf("(select distinct on (%s) %[1]s, %s from %s s where %s is not true order by %s)",
			p.keyList, name, p.stage, kept, p.winnerFirst)
		statements = append(statements, fillFrom(p.table), fillFrom(bestStaged))
	}
	return statements
}

// insert stores each key's winning row.
func (p *upsertParts) insert() string {
	all := strings.Join(p.names, ", ")
	winners := fmt.Sprintf("select distinct on (%s) %s from %s order by %s", p.keyList, all, p.stage, p.winnerFirst)
	return fmt.Sprintf("insert into %s as o (%s) overriding system value %s on conflict (%s) do %s",
		p.table, all, winners, p.keyList, p.conflictAction())
}

func (p *upsertParts) conflictAction() string {
	var others []string
	for i, name := range p.names {
		if !slices.Contains(p.key, i) {
			others = append(others, name)
		}
	}
	if others == nil {
		return "nothing"
	}
	update := "update set " + each(others, "%[1]s = excluded.%[1]s", ", ")
	if p.version >= 0 {
		update += fmt.Sprintf(" where excluded.%[1]s >= o.%[1]s or o.%[1]s is null", p.names[p.version])
	}
	return update
}

func pick(names []string, indexes []int) (picked []string) {
	for _, i := range indexes {
		picked = append(picked, names[i])
	}
	return picked
}

// each joins a format, in which %[1]s is the name, for some names.
func each(names []string, format, separator string) string {
	parts := make([]string, len(names))
	for i, name := range names {
		parts[i] = fmt.Sprintf(format, name)
	}
	return strings.Join(parts, separator)
}
