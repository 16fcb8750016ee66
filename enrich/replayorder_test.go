package enrich_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

const (
	peopleTables = `create table shops (id int primary key); insert into shops values (1);
		create table fact (id int primary key, v int check (v >= 0), note text)`
	people       = "select id, v, note from fact order by id"
	countChanges = "select count(*) from enrichd.changes"
)

// peoplePipeline takes further keys of the output.
func peoplePipeline(output string) string {
	return fmt.Sprintf(`
streams: [{name: p, topic: $TOPIC, envelope: debezium}]
lookups: [{name: shop, table: shops, key: {id: p.shop}}]
output: {table: fact, upsert_key: id, columns: {id: p.id, v: p.v, note: p.note}, %s}`, output)
}

func person(id, shop, v int, note string) string {
	return fmt.Sprintf(`{"op":"u","after":{"id":%d,"shop":%d,"v":%d,"note":%q}}`, id, shop, v, note)
}

// replayAll replays so many dead letters, and waits until that is committed.
func (in *instance) replayAll(letters int) {
	in.w.t.Helper()
	in.wantReplay("", letters, 0)
	in.w.await(countWaiting, "0")
}

// The oracle is the same events without any failure. Those of shop 2 fail once, and those of shop 3 twice.
func TestReplaysEndAsIfNothingHadFailed(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, peopleTables+"; create table oracle (like fact including all)")
	r := rand.New(rand.NewPCG(1, 1))
	var events, statements []string
	failures := map[int]int{}
	for i := range 600 {
		id := 1 + r.IntN(150)
		shop := 1 + r.IntN(3)
		kind := r.IntN(8)
		if kind == 0 {
			events = append(events, fmt.Sprintf(`{"op":"d","before":{"id":%d}}`, id))
			statements = append(statements, fmt.Sprint("delete from oracle where id = ", id))
			continue
		}
		event := person(id, shop, i, "x")
		if kind == 1 {
			oldID := 1 + r.IntN(150)
			event = fmt.Sprintf(`{"before":{"id":%d},%s`, oldID, event[1:])
			statements = append(statements, fmt.Sprint("delete from oracle where id = ", oldID))
		}
		failures[shop]++
		events = append(events, event)
		statements = append(statements,
			fmt.Sprintf("insert into oracle values (%d, %d, 'x') on conflict (id) do update set v = %[2]d", id, i))
	}
	w.query(strings.Join(statements, ";"))
	w.produce(0, events[:300]...)
	w.runToEnd(peoplePipeline(""))
	w.produce(0, events[300:]...)
	w.runToEnd(peoplePipeline(""))

	in := w.start(peoplePipeline(""))
	w.query("insert into shops values (2)")
	in.replayAll(failures[2] + failures[3])
	w.query("insert into shops values (3)")
	in.replayAll(failures[3])
	w.wantSame("table fact", "table oracle")
	w.want(countLetters, "0")
	w.eventually("superseded rows are counted", func() bool { return in.status().Skipped["superseded"] > 0 })
	w.await(countChanges, "0")
}

func TestALetterWhoseKeyWasUnknownUndoesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (day date primary key, note text)")
	file := func(times string) string {
		return "streams: [{name: e, topic: $TOPIC" + times + "}]\n" +
			"output: {table: fact, upsert_key: day, delete_when: e.gone, columns: {day: e.day, note: e.note}}"
	}
	w.produce(0,
		`{"day":"01/02/2026","note":"old"}`, `{"day":"03/02/2026","gone":true}`, `{"day":"05/02/2026","note":"only"}`,
		`{"day":"2026-02-01","note":"new"}`, `{"day":"2026-02-03","note":"back"}`)
	w.runToEnd(file(""))
	w.start(file(`, times: {day: "%d/%m/%Y"}`)).replayAll(3)
	w.want("select * from fact order by 1", "2026-02-01|new;2026-02-03|back;2026-02-05|only")
}

func TestARefusedRowIsReplayedByItsVersion(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, peopleTables+"; alter table fact add constraint later check (note <> 'refused')")
	w.produce(0,
		person(1, 1, 5, "refused"), person(1, 1, 4, "lesser"),
		person(2, 1, 5, "refused"), person(2, 1, 5, "equal"),
		person(3, 1, 5, "refused"), `{"op":"d","before":{"id":3}}`, person(3, 1, 1, "anew"),
		person(4, 1, 5, "earlier"), person(4, 1, 5, "refused"))
	in := w.start(peoplePipeline("version: v"))
	w.await(countLetters, "4")
	w.query("alter table fact drop constraint later")
	in.replayAll(4)
	w.want(people, "1|5|refused;2|5|equal;3|1|anew;4|5|refused")
}

func TestALetterThatAPartialChangeHasOvertakenStays(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, peopleTables)
	w.produce(0, person(1, 2, 1, "old"), `{"op":"u","after":{"id":1,"shop":1,"note":"new"}}`)
	in := w.start(peoplePipeline("absent: keep"))
	w.await(letters, "0|no_match")
	w.query("insert into shops values (2)")
	in.replayAll(1)
	w.want(people, "1|NULL|new")
	w.want("select reason, detail like 'a later record has changed some columns%' from enrichd.dead_letters", "rejected|t")
}

func TestChangesOfOtherPartitionsGoByTheirTimestamps(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, peopleTables)
	start := time.Now()
	send := func(partition int32, second time.Duration, event string) {
		at := start.Add(second * time.Second)
		w.kafka.Produce(t, w.topic, &kgo.Record{Partition: partition, Timestamp: at, Value: []byte(event)})
	}
	send(0, 1, person(1, 2, 1, "letter"))
	send(0, 1, person(2, 2, 1, "letter"))
	in := w.start(peoplePipeline(""))
	w.await(countLetters, "2")
	send(1, 0, person(1, 1, 1, "earlier"))
	send(1, 2, person(2, 1, 1, "later"))
	w.await(count, "2")
	w.query("insert into shops values (2)")
	in.replayAll(2)
	w.want(people, "1|1|letter;2|1|later")
}

func TestChangesAreNotedOnlyWhileThereAreDeadLetters(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, peopleTables)
	w.produce(0, person(1, 1, 1, "x"))
	w.runToEnd(peoplePipeline(""))
	w.want("select pg_relation_size('enrichd.changes')", "0")
	w.produce(0, "{", person(2, 1, 1, "x"), person(2, 1, 2, "x"))
	w.runToEnd(peoplePipeline(""))
	w.want(countChanges, "1")
	w.query("delete from enrichd.dead_letters")
	w.runToEnd(peoplePipeline(""))
	w.want(countChanges, "0")
}

func TestAReplayKnowsItsKeyAfterTheFileOrTableIsMended(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (org int, id int, n int check (n > 0), primary key (org, id))")
	const file = "streams: [{name: e, topic: $TOPIC}]\noutput: {table: fact, upsert_key: [org, id], columns: {%s, n: e.n}}"
	w.produce(0, `{"org":1,"id":2,"n":0}`, `{"org":1,"id":2,"n":5}`)
	w.runToEnd(fmt.Sprintf(file, "org: e.org, id: e.id"))
	w.query("alter table fact drop constraint fact_n_check, alter id type text")
	w.start(fmt.Sprintf(file, "id: e.id, org: e.org")).replayAll(1)
	w.want("table fact", "1|2|5")
}

func TestAnotherUpsertKeyLeavesLettersUnguardedWithAWarning(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int primary key, code int unique)")
	const file = `streams: [{name: e, topic: $TOPIC}]
output: {table: fact, upsert_key: %s, columns: {id: e.id, code: e.code}}`
	w.produce(0, "{", `{"id":1,"code":1}`)
	w.runToEnd(fmt.Sprintf(file, "id"))
	w.runToEnd(fmt.Sprintf(file, "code")).awaitLog("can undo later changes")
	w.want("select changes_known from enrichd.dead_letters", "f")
}

func TestLettersOfTwoPartitionsAreReplayedByTheirTimestamps(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, peopleTables)
	at := time.Now()
	w.produce(0, person(9, 1, 1, "first"))
	w.kafka.Produce(t, w.topic,
		&kgo.Record{Partition: 0, Timestamp: at, Value: []byte(person(1, 2, 1, "older"))},
		&kgo.Record{Partition: 1, Timestamp: at.Add(time.Second), Value: []byte(person(1, 2, 1, "newer"))})
	w.runToEnd(peoplePipeline(""))
	w.query("insert into shops values (2)")
	w.start(peoplePipeline("")).replayAll(2)
	w.want(people, "1|1|newer;9|1|first")
}

func TestARecordThatHasWaitedUndoesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, peopleTables)
	w.produce(0, `{"id":1,"shop":2,"v":1,"note":"earlier"}`, `{"id":1,"shop":1,"v":1,"note":"later"}`)
	w.start(`
streams: [{name: p, topic: $TOPIC}]
lookups: [{name: shop, table: shops, key: {id: p.shop}, wait: 1h}]
output: {table: fact, upsert_key: id, version: v, columns: {id: p.id, v: p.v, note: p.note}}`)
	w.await(countWaiting, "1")
	w.query("insert into shops values (2)")
	w.await(countWaiting, "0")
	w.want(people, "1|1|later")
}

func TestALetterStaysIfNoReplayHasItsEffect(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, peopleTables+`; insert into fact values (1, 9, 'deleted'), (3, 1, 'moved');
		create table blocker (id int references fact); insert into blocker values (1);
		create table child (id int references fact on update cascade on delete cascade); insert into child values (3)`)
	w.produce(0,
		`{"op":"d","before":{"id":1}}`, person(1, 1, 1, "anew"),
		`{"op":"u","after":{"id":2,"shop":2,"v":5}}`, person(2, 1, 3, "lesser"),
		`{"op":"u","before":{"id":3},"after":{"id":4,"shop":2,"v":2,"note":"x"}}`, person(4, 1, 3, "later"))
	in := w.start(peoplePipeline("version: v, absent: keep"))
	w.await(countLetters, "3")
	w.query("insert into shops values (2); delete from blocker")
	in.replayAll(3)
	w.want("select kafka_offset from enrichd.dead_letters where detail like 'a later record%' order by 1", "0;2;4")
	w.want("table child", "3")
}
