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
