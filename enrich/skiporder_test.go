package enrich_test

import "testing"

func TestAnOrphanIsNotSkippedAsTheRepeatOfALaterRow(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table parents (id int primary key); insert into parents values (1);
		create table fact (id int primary key, parent int references parents)`)
	w.produce(0, `{"id": 7, "parent": 2}`, `{"id": 7, "parent": 1}`, `{"id": 7, "parent": 3}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC}]
output: {table: fact, on_conflict: skip, copy: e}`)
	w.want("table fact", "7|1")
	w.want("select kafka_offset, reason from enrichd.dead_letters", "0|rejected")
}
