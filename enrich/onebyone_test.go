package enrich_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

// upsertTables each make the table fact harder to upsert in bulk in another way.
var upsertTables = map[string]string{
	"plain":  "",
	"checks": "alter table fact add check (n <> 3), add unique (label)",
	"tree":   "alter table fact add foreign key (n) references fact on delete cascade on update cascade",
	"audited": `create function note() returns trigger language plpgsql set search_path from current as
			$$ begin
				insert into history (change) values (concat(tg_op, old, new, (select count(*) from fact)));
				return null;
			end $$;
		create trigger note after insert or update or delete on fact for each row execute function note()`,
}

const upsertSchema = `
	create table fact (id int primary key, v int not null default 0, n int, label text, own text default 'new');
	create table history (seq serial, change text);`

// applyOneByOne is the oracle. It applies the events from an offset on, each by itself, and notes those that fail.
const applyOneByOne = `
	create table events (at int, e jsonb);
	create table failures (at int);
	create function apply(first int, versioned bool) returns void language plpgsql set search_path = oracle as $$
	declare
		event record; stored fact; given fact; old_id int; after jsonb;
	begin
		for event in select * from public.events where at >= first order by at loop begin
			after := event.e -> 'after';
			given := jsonb_populate_record(null::fact, coalesce(after, event.e -> 'before'));
			old_id := coalesce((event.e -> 'before' ->> 'id')::int, given.id);
			if after is null or after ? 'gone' or after ? 'hidden' then
				delete from fact where id = old_id;
				delete from fact where id = given.id;
				continue;
			end if;
			if old_id <> given.id and exists (select from fact where id = given.id) then
				delete from fact where id = old_id and (not versioned or v <= given.v);
				old_id := given.id;
			end if;
			select * into stored from fact where id = old_id;
			if given.label = '__debezium_unavailable_value' and not found then
				raise 'no row';
			elsif given.label = '__debezium_unavailable_value' or not after ? 'label' then
				given.label := stored.label;
			end if;
			if not after ? 'n' then given.n := stored.n; end if;
			if stored.id is not null and old_id <> given.id then
				update fact set (id, v, n, label) = (given.id, given.v, given.n, given.label)
				where id = old_id and (not versioned or v <= given.v);
			else
				insert into fact as o (id, v, n, label) values (given.id, given.v, given.n, given.label)
				on conflict (id) do update set (v, n, label) = (excluded.v, excluded.n, excluded.label)
				where not versioned or o.v <= excluded.v;
			end if;
		exception when integrity_constraint_violation or raise_exception then
			insert into public.failures values (event.at);
		end; end loop;
	end $$`

// A changeMix says what the events of one round may do.
type changeMix struct {
	keys                     int
	deletes, moves, partials bool
}

func (m changeMix) event(r *rand.Rand, round int) map[string]any {
	id := 1 + r.IntN(m.keys)
	after := map[string]any{"id": id, "v": 3*round + r.IntN(10), "n": nil, "label": fmt.Sprint(r.IntN(4 * m.keys))}
	event := map[string]any{"op": "u", "after": after}
	if r.IntN(3) == 0 {
		after["n"] = 1 + r.IntN(10)
	}
	if m.moves && r.IntN(12) == 0 {
		event["before"] = map[string]any{"id": 1 + r.IntN(m.keys)}
	} else if r.IntN(50) == 0 {
		after["v"] = nil
	}
	kind := r.IntN(14)
	switch {
	case m.deletes && kind == 0:
		return map[string]any{"op": "d", "before": map[string]any{"id": id}}
	case m.deletes && kind == 1:
		after["gone"] = true
	case m.deletes && kind == 2:
		after["hidden"] = true
	case m.partials && kind == 3:
		after["label"] = "__debezium_unavailable_value"
	case m.partials && kind == 4:
		delete(after, "label")
	case m.partials && kind == 5:
		delete(after, "n")
	}
	return event
}

func TestUpsertsEqualOneByOne(t *testing.T) {
	t.Parallel()
	for name, more := range upsertTables {
		for _, versioned := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " with version ", versioned), func(t *testing.T) {
				t.Parallel()
				testUpsertsOneByOne(t, more, versioned)
			})
		}
	}
}

func testUpsertsOneByOne(t *testing.T, more string, versioned bool) {
	w := newWorld(t, 1, upsertSchema+more)
	w.query("create schema oracle; set search_path = oracle;" + upsertSchema + more)
	w.query(applyOneByOne)
	version := ""
	if versioned {
		version = "version: v"
	}
	file := `
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
filter: e.hidden == nil
output:
  table: fact
  upsert_key: id
  delete_when: e.gone
  filtered: delete
  absent: keep
  columns: {id: e.id, v: e.v, n: e.n, label: e.label}
  ` + version

	r := rand.New(rand.NewPCG(uint64(len(more)), 1))
	const eventsInARound = 200
	for round, mix := range []changeMix{
		{keys: 30},
		{keys: 30, deletes: true},
		{keys: 100_000, partials: true},
		{keys: 30, deletes: true, moves: true, partials: true},
	} {
		var events, rows []string
		for i := range eventsInARound {
			event, err := json.Marshal(mix.event(r, round))
			w.must(err)
			events = append(events, string(event))
			rows = append(rows, fmt.Sprintf("(%d, '%s')", round*eventsInARound+i, event))
		}
		w.produce(0, events...)
		w.query("insert into events values " + strings.Join(rows, ","))
		w.query(fmt.Sprintf("select apply(%d, %v)", round*eventsInARound, versioned))
		w.runToEnd(file)
		w.wantSame("table fact", "table oracle.fact")
		w.want("select change from history order by seq", w.query("select change from oracle.history order by seq"))
		w.query("update fact set own = 'old'; update oracle.fact set own = 'old'; truncate history, oracle.history")
	}
	w.wantSame("select kafka_offset from enrichd.dead_letters", "table failures")
}
