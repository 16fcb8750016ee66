package enrich_test

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"strings"
	"testing"
)

const (
	headsAndLines = `
		create table heads (id int primary key, total int check (total >= 0));
		create table fact (id int references heads, n int, qty int check (qty > 0), primary key (id, n));`
	toHeadsAndLines = `
streams: [{name: o, topic: $TOPIC}]
outputs:
  - {table: heads, columns: {id: o.id, total: o.total}}
  - {table: fact, unnest: [{name: l, of: o.lines}], columns: {id: o.id, n: l._index, qty: l}}`
	blamedOutputs = `select kafka_offset, substring(detail from '^output (\w+): ') from enrichd.dead_letters`
)

func TestARecordReachesAllTablesOrNone(t *testing.T) {
	t.Parallel()
	const deferredCheck = `alter table fact drop constraint fact_qty_check;
		create function positive() returns trigger language plpgsql as $$
			begin if new.qty <= 0 then raise 'no quantity'; end if; return new; end $$;
		create constraint trigger positive after insert on fact initially deferred for each row execute function positive()`
	cases := map[string]string{"at once": "", "in small transactions": fewRowsAtOnce, "deferred": deferredCheck}
	for name, sql := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, `create table source as select 0 p, g id, case when g % 31 = 0 then -1 else g end total,
					array(select case when g % 17 = 0 and n = 2 then 0 else n end from generate_series(1, g % 4) n) lines
				from generate_series(0, 149) g;
				create view good as select * from source where total >= 0 and 0 <> all(lines);`+headsAndLines+sql)
			w.produceRows("table source")
			w.produce(0, `{"id":1,"total":7,"lines":[9,9,9]}`)
			in := w.runToEnd(toHeadsAndLines)
			w.wantSame("table heads", "select id, total from good")
			w.wantSame("table fact", "select id, n::int - 1, qty from good, unnest(lines) with ordinality l(qty, n)")
			w.wantSame(blamedOutputs, `select id, case when total < 0 then 'heads' else 'fact' end from source
				where id not in (select id from good) union select 150, 'heads'`)
			w.want("select count(*) + (select count(*) from heads) from fact", fmt.Sprint(in.Progress().Rows))
		})
	}
}

func TestRecordsForOneTableAreNoEvidenceForAnother(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, headsAndLines+`
		create function broken() returns trigger language plpgsql as $$ begin insert into gone values (1); return new; end $$;
		create trigger broken before insert on fact for each row execute function broken()`)
	w.produceRows("select 0 p, g id, g total, array(select generate_series(1, g % 2)) lines from generate_series(1, 20) g")
	in := w.start(toHeadsAndLines)
	in.awaitLog("no row gets past this error, so it makes no dead letters: output fact: ")
	w.query("create table gone (n int)")
	w.await("select count(*), (select count(*) from heads) from fact", "10|20")
	w.want(countLetters, "0")
}

// The oracle runs each record as a transaction of its own, in the schema oracle.
func TestLinkedTablesChangeRecordByRecord(t *testing.T) {
	t.Parallel()
	const tables = `
		create table parents (id int primary key, v int check (v % 23 <> 0));
		create table children (id int primary key, v int references parents);
		create table visits (id int primary key, parent int references parents on delete cascade);`
	w := newWorld(t, 1, tables+`create table refused (n int, output text);
		create schema oracle; set search_path = oracle;`+tables)
	r := rand.New(rand.NewPCG(2, 2))
	var events []string
	oracle := "set search_path = oracle; do $$ declare output text; begin\n"
	for i := range 300 {
		id := r.IntN(12)
		child := id + 100*(r.IntN(8)/7)
		parent := id + r.IntN(8)/7 // which may be missing, or keep another from being deleted
		gone := r.IntN(4) == 0
		visit := r.IntN(100)
		events = append(events,
			fmt.Sprintf(`{"id":%d,"v":%d,"child":%d,"parent":%d,"visit":%d,"gone":%t}`, id, i, child, parent, visit, gone))
		statements := fmt.Sprintf(`
			output = 'parents'; insert into parents values (%d, %d) on conflict (id) do update set v = excluded.v;
			output = 'children'; insert into children values (%d, %d) on conflict (id) do update set v = excluded.v;
			output = 'visits'; insert into visits values (%d, %[1]d) on conflict do nothing;`, id, i, child, parent, visit)
		if gone {
			statements = fmt.Sprintf(
				"output = 'parents'; delete from children where id = %d; delete from parents where id = %d;", child, id)
		}
		oracle += fmt.Sprintf("begin %s exception when others then insert into public.refused values (%d, output); end;\n",
			statements, i)
	}
	w.query(oracle + "end $$")
	w.produce(0, events...)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC}]
outputs:
  - {table: parents, upsert_key: id, delete_when: e.gone, columns: {id: e.id, v: e.v}}
  - {table: children, upsert_key: id, delete_when: e.gone, columns: {id: e.child, v: e.parent}}
  - {table: visits, on_conflict: skip, filter: not e.gone, columns: {id: e.visit, parent: e.id}}`)
	for _, table := range []string{"parents", "children", "visits"} {
		w.wantSame("table public."+table, "table oracle."+table)
	}
	w.wantSame(blamedOutputs, "table refused")
}

func TestAParentMovesAndIsDeletedWithItsChild(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table parents (id int primary key, s serial, v int);
		create table children (id int primary key references parents on update cascade, s serial, v int)`)
	w.produce(0,
		`{"op":"c","after":{"id":1,"v":1}}`, `{"op":"c","after":{"id":2,"v":2}}`,
		`{"op":"u","before":{"id":1},"after":{"id":3,"v":3}}`, `{"op":"d","before":{"id":2}}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
outputs:
  - {table: parents, upsert_key: id, columns: {id: e.id, v: e.v}}
  - {table: children, upsert_key: id, columns: {id: e.id, v: e.v}}`)
	w.want("table parents union all table children", "3|1|3;3|1|3")
	w.want(countLetters, "0")
}

func TestEachUpsertGuardsItsOwnReplays(t *testing.T) {
	t.Parallel()
	const trigger = `create trigger t before update on a
		for each row execute function suppress_redundant_updates_trigger()`
	for name, sql := range map[string]string{"by output": "", "record by record": trigger} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, `create table a (id int primary key, v int); create table b (like a including all);
				create table log (v int constraint later check (v > 0));`+sql)
			w.produce(0,
				`{"a":1,"b":2,"v":-1,"w":-1}`, `{"a":2,"b":1,"v":2,"w":2}`, // the same keys, but in the other table
				`{"a":3,"b":3,"v":-3,"w":-3}`, `{"a":3,"b":4,"v":4,"w":4}`, // superseded in a alone
				`{"a":5,"b":5,"v":-5,"w":-5}`, `{"a":6,"b":5,"v":6}`) // overtaken in b
			in := w.start(`
streams: [{name: e, topic: $TOPIC}]
outputs:
  - {table: log, columns: {v: e.v}}
  - {table: a, upsert_key: id, columns: {id: e.a, v: e.v}}
  - {table: b, upsert_key: id, absent: keep, columns: {id: e.b, v: e.w}}`)
			w.await(countLetters, "3")
			w.query("alter table log drop constraint later")
			in.replayAll(3)
			w.want("table a order by id", "1|-1;2|2;3|4;6|6")
			w.want("select id, coalesce(v, 0) from b order by id", "1|2;2|-1;3|-3;4|4;5|0")
			w.want("table log order by v", "-3;-1;2;4;6")
			w.want(blamedOutputs, "4|b")
		})
	}
}

func TestConflictsAreSkippedAndCounted(t *testing.T) {
	t.Parallel()
	const (
		first  = "\n  - {table: fact, on_conflict: skip, columns: {id: e.id, v: e.v}}"
		second = "\n  - {table: fact, on_conflict: skip, columns: {id: e.id + 1, v: e.v}}"
	)
	for name, c := range map[string]struct {
		outputs, rows      string
		written, conflicts int64
	}{
		"one output":  {first, "1|9;2|2;3|5", 2, 3},
		"two outputs": {first + second, "1|9;2|1;3|2;4|5", 3, 7},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, "create table fact (id int primary key, v int check (v > 0)); insert into fact values (1, 9)")
			w.produce(0, `{"id":1,"v":1}`, `{"id":2,"v":2}`, `{"id":2,"v":3}`,
				`{"id":3,"v":0}`, `{"id":3,"v":5}`, `{"id":3,"v":6}`)
			in := w.start("streams: [{name: e, topic: $TOPIC}]\noutputs:" + c.outputs)
			w.eventually("conflicts are counted", func() bool { return in.status().Skipped["conflict"] == c.conflicts })
			w.want("table fact order by id", c.rows)
			w.want("select kafka_offset from enrichd.dead_letters", "3")
			if got := in.Progress().Rows; got != c.written {
				t.Errorf("got %d rows, want %d", got, c.written)
			}
		})
	}
}

func TestSkippingConflictsNeedsInsertAndTemporary(t *testing.T) {
	t.Parallel()
	const file = "streams: [{name: e, topic: $TOPIC}]\noutput: {table: fact, on_conflict: skip, columns: {id: e.id}}"
	onDatabase := func(sql string) string {
		return "do $$ begin execute format('" + sql + "', current_database()); end $$;"
	}
	w := newWorld(t, 1, "create table fact (id int primary key);")
	role := "skipper_" + w.query("select md5(current_database())")
	w.query("create role " + role + " login password 'p'; grant insert on fact to " + role + ";" +
		onDatabase("grant create on database %I to "+role) + onDatabase("revoke temporary on database %I from public"))
	address, err := url.Parse(w.db)
	w.must(err)
	address.User = url.UserPassword(role, "p")
	w.warehouse = address.String()
	w.produce(0, `{"id":1}`, `{"id":1}`)
	_, err = w.pipeline(file).Check(t.Context())
	wantOneFault(t, err, "TEMPORARY")
	w.query(onDatabase("grant temporary on database %I to " + role))
	w.runToEnd(file)
	w.want("select id, (select count(*) from enrichd.dead_letters) from fact", "1|0")
}

func TestAnExclusionConstraintIsNoConflictToSkip(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int primary key, v int, exclude (v with =))")
	w.produce(0, `{"id":1,"v":1}`, `{"id":1,"v":2}`, `{"id":2,"v":1}`)
	w.runToEnd("streams: [{name: e, topic: $TOPIC}]\noutput: {table: fact, on_conflict: skip, copy: e}")
	w.want("table fact", "1|1")
	w.want("select kafka_offset from enrichd.dead_letters", "2")
}

func TestCheckFindsWhatOutputsCannotCommit(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, headsAndLines+`create table plain (id int references heads);
		 create table late (id int unique deferrable);
		create table tree (id int primary key) partition by range (id); create table leaf partition of tree default`)
	file := func(outputs ...string) string {
		const columns = ", columns: {id: e.id}}"
		return "streams: [{name: e, topic: $TOPIC}]\noutputs: [{" + strings.Join(outputs, columns+", {") + columns + "]"
	}
	for fault, outputs := range map[string][]string{
		"the output heads writes to this table too": {"table: heads", "table: public.heads, upsert_key: id"},
		"the output tree writes to this table too":  {"table: tree, upsert_key: id", "table: leaf"},
		"deferrable unique key":                     {"table: late, on_conflict: skip"},
		"has the header enrichd-id already":         {"topic: " + w.kafka.Topic(t, 1) + ", headers: {enrichd-id: e.id}"},
	} {
		_, err := w.pipeline(file(outputs...)).Check(t.Context())
		wantOneFault(t, err, fault)
	}
	w.wantWarning(file("table: plain, on_conflict: skip"), "has no unique key")
	w.wantWarning(file("table: plain", "table: heads"), "put this output first")
}
