package enrich_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// columnTypesSQL lists the types but for arrays, which are tried with their elements, and the rows of the system's own
// tables and views, for which row_type stands.
const columnTypesSQL = `
	select format_type(t.oid, -1) from pg_type t
	where t.typtype <> 'p' and not exists (select from pg_type e where e.typarray = t.oid)
		and (t.typtype <> 'c' or t.typnamespace = 'public'::regnamespace)
	order by 1`

// sampleProcedures fill the table `types`. For each row i of that, the table of_i has numbered values. If the type
// can be indexed, key_i has those of them that differ by the operator =.
const sampleProcedures = `
	create table types (i serial, name text, indexed bool);

	-- Some types are the insides of indexes or statistics, and the server may be built without XML.
	create function takes_input(name text) returns bool language plpgsql as $$
	begin
		execute format('select %L::%s', '', name);
		return true;
	exception
		when feature_not_supported then return false;
		when internal_error then return false; -- as some extensions say it
		when others then return true;
	end $$;

	create function add_table(name text, query text) returns int language plpgsql as $$
	declare
		i int := nextval('types_i_seq');
		method text;
	begin
		execute format('create unlogged table of_%s (n serial, v %s); insert into of_%1$s (v) %3$s', i, name, query);
		foreach method in array '{btree,hash}'::text[] loop
			exit when not takes_input(name);
			begin
				execute format($sql$
					create unlogged table key_%s as select * from of_%1$s a where v::text is not null and not exists
						(select from of_%1$s b where b.n < a.n and array[row(b.v)] = array[row(a.v)]);
					create index on key_%1$s using %s (v)$sql$, i, method);
				insert into types values (i, name, true);
				return i;
			exception when undefined_object or undefined_function then
			end;
		end loop;
		insert into types values (i, name, false);
		return i;
	end $$;

	create procedure add_type(name text, samples json) language plpgsql as $$
	declare
		values_sql text := (select concat(string_agg(format('select %L::%s union all ', s, name), ''), 'select null')
			from json_array_elements_text(samples) s);
		i int := add_table(name, values_sql);
	begin
		if (select typarray = 0 from pg_type where oid = name::regtype) then
			return;
		end if;
		-- The arrays are spelled out, since the constructor takes some types for a further dimension.
		perform add_table(name || '[]', format($sql$
			with e as (select n, coalesce('"' || regexp_replace(text_of(v), '["\\]', '\\\&', 'g') || '"', 'NULL') e
				from of_%s),
			list as (select count(*) n, '{' || string_agg(e, %L order by n) || '}' list from e)
			select a::%s[] from list, unnest(array['{}', '{NULL}', list, '[-1:' || n - 2 || ']=' || list,
				'{' || list || %2$L || list || '}', '[0:0][5:5][1:' || n || ']={{' || list || '}}', null]) a$sql$,
			i, (select typdelim from pg_type where oid = name::regtype), name));
	end $$;

	-- A cast to text is not always the type's own output: it drops padding, and adds a netmask.
	create function text_of(v anyelement) returns text language sql strict as $$ select format('%s', v) $$;`

// A columnType is one row of the table `types`.
type columnType struct {
	i       int
	name    string
	indexed bool
}

// TestEveryTypeToItself copies each type from a master table to the output, and looks each up that can be indexed.
func TestEveryTypeToItself(t *testing.T) {
	w := newWorld(t, 1, createdTypes)
	types := w.createSamples()
	rows := w.createMaster(types)
	w.produceKeys(types, rows)

	// The pipeline's two sessions print and read values in other ways than each other, and than the test.
	w.master = withOptions(w.db, "-cdatestyle=SQL,DMY -cintervalstyle=sql_standard -cextra_float_digits=-3 "+
		"-ctimezone=Asia/Kolkata -cbytea_output=escape")
	w.warehouse = withOptions(w.db, "-cdatestyle=SQL,MDY -ctimezone=America/Chicago")

	binary := w.withBinaryForm(types)
	for name, c := range map[string]struct {
		types      []columnType
		expression string // in which %[1]d is the type's number
		upsert     bool
	}{
		"appended":           {types, "m.c%[1]d", false},
		"upserted":           {types, "m.c%[1]d", true},
		"appended in binary": {binary, "m.c%[1]d", false},
		"upserted in binary": {binary, "m.c%[1]d", true},
		"chosen":             {binary, "m.c%[1]d != nil ? (r.nothing ?? m.c%[1]d) : nil", false},
		"defaulted":          {types, "r.nothing ?? m.c%[1]d", false},
	} {
		t.Run(name, func(t *testing.T) { w.sub(t).wantCopies(c.types, c.expression, c.upsert) })
	}
	t.Run("beside a column that has no binary form", func(t *testing.T) {
		w := w.sub(t)
		w.query("create table fact (id int, unfilled isbn)")
		w.runToEnd("streams: [{name: r, topic: $TOPIC}]\noutput: {table: fact, columns: {id: r.id}}")
		w.wantSame("select id from fact", "select id from master")
	})
	indexed := slices.DeleteFunc(slices.Clone(types), func(c columnType) bool { return !c.indexed })
	t.Run("key from a field", func(t *testing.T) { w.sub(t).wantMatches(indexed, "r") })
	t.Run("key from a lookup", func(t *testing.T) { w.sub(t).wantMatches(indexed, "m") })
}

func withOptions(url, options string) string {
	separator := "?"
	if strings.Contains(url, "?") {
		separator = "&"
	}
	return url + separator + "options=" + strings.NewReplacer(" ", "%20", "=", "%3D").Replace(options)
}

// sub returns the world for a subtest, whose pipeline reads the topic from its start into a new table `fact`.
func (w *world) sub(t *testing.T) *world {
	sub := *w
	sub.t = t
	sub.name += "-" + strings.NewReplacer(" ", "-", "/", "-").Replace(strings.TrimPrefix(t.Name(), w.t.Name()))
	sub.query("drop table if exists fact")
	return &sub
}

// createSamples fails for a type of the catalogue that takes input and has no samples.
func (w *world) createSamples() (types []columnType) {
	names := append(strings.Split(w.query(columnTypesSQL), ";"), modifiedTypes...)
	samples := typeSamples()
	w.query(sampleProcedures)
	quoted := "'" + strings.Join(names, "', '") + "'"
	withInput := strings.Split(w.query("select n from unnest(array["+quoted+"]) n where takes_input(n)"), ";")
	var calls []string
	for _, name := range names {
		var values []string // with none, the column has only null
		if slices.Contains(withInput, name) {
			values = samples[name]
			if values == nil {
				w.t.Errorf("the type %s has no samples", name)
			}
		}
		list, err := json.Marshal(append([]string{}, values...))
		w.must(err)
		calls = append(calls, fmt.Sprintf("call add_type('%s', $json$%s$json$)", name, list))
	}
	for some := range slices.Chunk(calls, 20) { // a transaction can lock only so many tables
		w.query(strings.Join(some, ";"))
	}
	for row := range strings.SplitSeq(w.query("select i, name, indexed from types order by i"), ";") {
		fields := strings.Split(row, "|")
		i, err := strconv.Atoi(fields[0])
		w.must(err)
		types = append(types, columnType{i: i, name: fields[1], indexed: fields[2] == "t"})
	}
	return types
}

// listOf joins a format, in which %[1]d is a type's number, for some types.
func listOf(types []columnType, format, separator string) string {
	parts := make([]string, len(types))
	for i, c := range types {
		parts[i] = fmt.Sprintf(format, c.i)
	}
	return strings.Join(parts, separator)
}

// createMaster makes a table whose column c_i has the values of of_i, and returns how many rows it has.
func (w *world) createMaster(types []columnType) (rows int) {
	rows, err := strconv.Atoi(w.query("select max(n) from (" + listOf(types, "select n from of_%d", " union ") + ") n"))
	w.must(err)
	w.query(fmt.Sprintf(`create table master as select id, %s from generate_series(1, %d) id;
		alter table master add primary key (id)`,
		listOf(types, "(select v from of_%[1]d where n = id) c%[1]d", ", "), rows))
	return rows
}

// produceKeys writes each master row as a record. A field has the text of its value, or for jsonb the value itself.
func (w *world) produceKeys(types []columnType, rows int) {
	fields := []string{"('id', to_json(id))"}
	for _, c := range types {
		if c.indexed && isJSONB(c) {
			fields = append(fields, fmt.Sprintf("('c%d', c%[1]d::json)", c.i))
		} else if c.indexed {
			fields = append(fields, fmt.Sprintf("('c%d', to_json(text_of(c%[1]d)))", c.i))
		}
	}
	const separator = "\x01" // since values have semicolons
	records := w.query(fmt.Sprintf(`select string_agg(record::text, '%s') from master,
		lateral (select json_object_agg(name, v) record from (values %s) f (name, v)) r`,
		separator, strings.Join(fields, ", ")))
	w.produce(0, strings.SplitN(records, separator, rows)...)
}

func isJSONB(c columnType) bool { return c.name == "jsonb" || c.name == "document" }

// withBinaryForm returns the types of which a table is loaded by binary COPY.
func (w *world) withBinaryForm(types []columnType) []columnType {
	pool, err := pg.NewPool(w.db, 1)
	w.must(err)
	defer pool.Close()
	master, err := pg.Describe(w.t.Context(), pool, "master")
	w.must(err)
	return slices.DeleteFunc(slices.Clone(types), func(c columnType) bool {
		column, err := master.Column(fmt.Sprint("c", c.i))
		w.must(err)
		return !column.Type.HasBinary()
	})
}

const masterLookup = "{name: m, table: master, key: {id: r.id}}"

func (w *world) wantCopies(types []columnType, expression string, upsert bool) {
	w.query("create table fact as select id, " + listOf(types, "c%d", ", ") + " from master with no data; " +
		"alter table fact add primary key (id)")
	upsertKey := ""
	if upsert { // half of the rows are there already, with the values of others
		upsertKey = "upsert_key: [id], "
		w.query(fmt.Sprintf("insert into fact (id, %s) select id - 1, %[1]s from master where id %% 2 = 0",
			listOf(types, "c%d", ", ")))
	}
	w.runToEnd(fmt.Sprintf(`
streams: [{name: r, topic: $TOPIC}]
lookups: [%s]
output: {table: fact, %scolumns: {id: r.id, %s}}`,
		masterLookup, upsertKey, listOf(types, `c%[1]d: "`+expression+`"`, ", ")))
	w.wantNoDifference(listOf(types, "(%[1]d, text_of(f.c%[1]d), text_of(m.c%[1]d))", ", "))
}

// wantMatches looks each value up in its key_i, taking it from the record r or from the master row m.
func (w *world) wantMatches(types []columnType, source string) {
	w.query("create table fact (id int, " + listOf(types, "c%d int", ", ") + ")")
	lookups := listOf(types, "{name: k%[1]d, table: key_%[1]d, key: {v: "+source+".c%[1]d}, on_miss: keep}", ", ")
	w.runToEnd(fmt.Sprintf(`
memory: 1GiB
streams: [{name: r, topic: $TOPIC}]
lookups: [%s, %s]
output: {table: fact, columns: {id: r.id, %s}}`, masterLookup, lookups, listOf(types, "c%[1]d: k%[1]d.n", ", ")))

	var comparisons []string
	for _, c := range types {
		equal := fmt.Sprintf("k.v = m.c%d", c.i)
		switch {
		case c.name == "temper": // PostgreSQL finds no operator for a domain over an enum
			equal = fmt.Sprintf("k.v::mood = m.c%d::mood", c.i)
		case isJSONB(c) && source == "r": // in a record, both of these are null
			equal += ` and k.v not in ('null', '""')`
		}
		comparisons = append(comparisons,
			fmt.Sprintf("(%d, f.c%[1]d, (select n from key_%[1]d k where %s))", c.i, equal))
	}
	w.wantNoDifference(strings.Join(comparisons, ", "))
}

// wantNoDifference takes rows of a type's number, a value of the output row f and the one due for the master row m.
func (w *world) wantNoDifference(comparisons string) {
	w.t.Helper()
	w.want(fmt.Sprintf("select reason, detail from enrichd.dead_letters where pipeline = '%s'", w.name), "")
	w.wantSame("select id from fact", "select id from master")
	differences := w.query(`
		select string_agg(format('%s, row %s: got %L, want %L', name, id, got, want), E'\n')
		from fact f join master m using (id), lateral (values ` + comparisons + `) c (i, got, want) join types using (i)
		where got is distinct from want`)
	if differences != "NULL" {
		w.t.Error(differences)
	}
}
