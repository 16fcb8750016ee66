package enrich_test

import (
	"fmt"
	"strings"
	"testing"
)

func databaseSetting(assignment string) string {
	return "; do $$ begin execute format('alter database %I set " + assignment + "', current_database()); end $$;"
}

// fewRowsAtOnce has the server cancel a transaction at its 41st row, as a timeout would, but on any machine.
const fewRowsAtOnce = `
	create function few() returns trigger language plpgsql as $$
	declare
		rows int := coalesce(nullif(current_setting('test.rows', true), ''), '0')::int + 1;
	begin
		perform set_config('test.rows', rows::text, true);
		if rows > 40 then
			perform pg_cancel_backend(pg_backend_pid()), pg_sleep(60);
		end if;
		return new;
	end $$;
	create trigger few before insert on fact for each row execute function few();`

func TestATransactionThatIsTooLargeIsDivided(t *testing.T) {
	t.Parallel()
	const (
		tables = `create table fact (id int, part int, primary key (id, part), check (id % 70 <> 0 or part = 1));
			create table parts as select item, part from generate_series(1, 9) item, generate_series(1, 2) part;
			create index on parts (item);`
		alone  = "streams: [{name: e, topic: $TOPIC}]\n"
		joined = `streams: [{name: e, topic: $TOPIC}, {name: f, topic: $TOPIC, join: {key: {id: e.id}, within: 1h}}]` + "\n"
		rest   = `lookups: [{name: p, table: parts, key: {item: e.item}, on_miss: dead_letter}]
output: {table: fact, columns: {id: e.id, part: p.part}%s}`
	)
	for name, file := range map[string]string{
		"append":           alone + fmt.Sprintf(rest, ""),
		"upsert":           alone + fmt.Sprintf(rest, ", upsert_key: [id, part]"),
		"append of a join": joined + fmt.Sprintf(rest, ""),
		"upsert of a join": joined + fmt.Sprintf(rest, ", upsert_key: [id, part]"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 2, tables+fewRowsAtOnce)
			w.produceRows("select id % 2 p, id, id % 11 item from generate_series(1, 300) id")
			in := w.runToEnd(file)
			const good = "select id, part from generate_series(1, 300) id join parts on item = id % 11 where id % 70 <> 0"
			w.wantSame("table fact", good)
			w.wantSame("select (convert_from(value, 'utf8')::json ->> 'id')::int from enrichd.dead_letters",
				"select generate_series(1, 300) except select id from fact")
			w.want("select count(*) from fact", fmt.Sprint(in.Progress().Rows))
			w.want("select max(n) from (select count(distinct xmin::text) n from fact group by id) records", "1")
		})
	}
}

func TestACommitThatStopsInsideAChunkGoesOnThere(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int);"+fewRowsAtOnce+
		`create sequence ids maxvalue 400; alter table fact add n int default nextval('ids')`)
	w.produceRows("select 0 p, id from generate_series(1, 600) id")
	const file = "streams: [{name: e, topic: $TOPIC}]\noutput: {table: fact, columns: {id: e.id}}"
	in := w.start(file)
	in.awaitLog("reached maximum value")
	w.want("select count(*) between 1 and 400 and count(*) = (select next_offset from enrichd.checkpoints) from fact", "t")
	w.want(count, fmt.Sprint(in.Progress().Rows))
	w.query("alter table fact drop n")
	w.await(count, "600")
	w.wantSame("table fact", "select generate_series(1, 600)")
	w.want(countLetters, "0")
}

func TestAnUpsertIsDividedToFitTheLimitOnTemporaryFiles(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int primary key, note text)"+
		databaseSetting("work_mem = 64")+databaseSetting("temp_file_limit = 0"))
	var records []string
	for id := range 2000 {
		records = append(records, fmt.Sprintf(`{"id":%d,"note":%q}`, id, strings.Repeat("x", 100)))
	}
	w.produce(0, records...)
	in := w.runToEnd("streams: [{name: e, topic: $TOPIC}]\n" +
		"output: {table: fact, upsert_key: id, columns: {id: e.id, note: e.note}}")
	in.awaitLog("temp_file_limit")
	w.want(count, "2000")
}

const staffPipeline = "streams: [{name: e, topic: $TOPIC}]\noutput: {table: fact, columns: {id: e.id, boss: e.boss}%s}"

func TestAParentMayComeLongAfterItsChildren(t *testing.T) {
	t.Parallel()
	for _, key := range []string{"", ", upsert_key: id"} {
		t.Run(key, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, `create table fact (id int primary key check (id <> 7),
				boss int references fact initially deferred)`)
			w.produceRows(`select 0 p, id, case when id = 8 then 7 when id % 100 = 0 then 2500 end boss
				from generate_series(1, 2500) id`)
			w.runToEnd(fmt.Sprintf(staffPipeline, key))
			w.want("select kafka_offset + 1 from enrichd.dead_letters order by 1", "7;8")
			w.want(count, "2498")
		})
	}
}

func TestUpsertsMaySwapADeferredUniqueValueBesideABadRecord(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table fact (id int primary key, boss int unique initially deferred);
		insert into fact values (1, 1), (2, 2), (3, 3)`)
	w.produce(0, `{"id":1,"boss":2}`, `{"id":4,"boss":3}`, `{"id":2,"boss":1}`, `{"id":5,"boss":5}`)
	w.runToEnd(fmt.Sprintf(staffPipeline, ", upsert_key: id"))
	w.want("table fact order by id", "1|2;2|1;3|3;5|5")
	w.want("select kafka_offset from enrichd.dead_letters", "1")
}

func TestAGoodRecordThatComesLaterShowsThatAnErrorFollowsARow(t *testing.T) {
	t.Parallel()
	for _, key := range []string{"", ", upsert_key: id"} {
		t.Run(key, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, `create table fact (id int primary key, boss int);
				create function odd() returns trigger language plpgsql as 'begin perform from missing; end';
				create trigger odd after insert on fact for each row when (new.id = 1) execute function odd()`)
			w.produce(0, `{"id":1}`)
			in := w.start(fmt.Sprintf(staffPipeline, key))
			in.awaitLog("makes no dead letters")
			w.produce(0, `{"id":2}`)
			w.await("select id from fact", "2")
			w.want("select kafka_offset from enrichd.dead_letters", "0")
		})
	}
}

func TestSlowRowsPassATimeoutThatOneRowDoesNot(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table fact (id int primary key, boss int);
		create function slow() returns trigger language plpgsql as
			'begin perform pg_sleep(case new.id when 12 then 60 else 0.05 end); return null; end';
		create trigger slow after insert on fact for each row execute function slow()`)
	// PostgreSQL has had transaction_timeout since version 17. It ends the session.
	timeout := w.query("select max(name) from pg_settings where name in ('statement_timeout', 'transaction_timeout')")
	w.warehouse += "&" + timeout + "=500"
	w.produceRows("select 0 p, id from generate_series(1, 12) id")
	w.runToEnd(fmt.Sprintf(staffPipeline, ""))
	w.want(count, "11")
	w.want("select kafka_offset, detail ~ 'timeout' from enrichd.dead_letters", "11|t")
}

func TestAnUpsertBlamesNoRowIfItsChangesCannotBeNoted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int primary key, boss int)")
	in := w.start(fmt.Sprintf(staffPipeline, ", upsert_key: id"))
	w.produce(0, `{"id":1}`, "malformed")
	w.await(countLetters, "1")
	w.query("alter table enrichd.changes rename kind to gone")
	w.produce(0, `{"id":2}`)
	in.awaitLog("makes no dead letters")
	w.query("alter table enrichd.changes rename gone to kind")
	w.await(count, "2")
	w.want(countLetters, "1")
}
