package enrich_test

import "testing"

func TestAnOrphanIsNotSkippedAsTheRepeatOfALaterRow(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table parents (id int primary key);
		create table children (slot int primary key, id int references parents)`)
	w.produce(0, `{"id": 1, "slot": 7}`, `{"id": 2, "slot": 7}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC}]
outputs:
  - {table: parents, filter: e.id != 1, copy: e}
  - {table: children, on_conflict: skip, copy: e}`)
	w.want("table children", "7|2")
	w.want("select kafka_offset, reason from enrichd.dead_letters", "0|rejected")
}
