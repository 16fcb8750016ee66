package enrich_test

import "testing"

func TestADeleteWithoutElementsRemovesOnlyRowsWhoseKeyNeedsNone(t *testing.T) {
	t.Parallel()
	for key, left := range map[string]string{"[id, place]": "1|0", "[id]": ""} {
		t.Run(key, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, "create table fact (id int, place int, unique (id, place), unique (id))")
			w.produce(0, `{"id": 1, "lines": ["tea"]}`, `{"id": 1, "lines": [], "gone": true}`)
			w.runToEnd(`
streams: [{name: order, topic: $TOPIC}]
unnest: [{name: line, of: order.lines}]
output: {table: fact, upsert_key: ` + key + `, delete_when: order.gone, columns: {id: order.id, place: line._index}}`)
			w.want("table fact", left)
			w.want("select detail from enrichd.dead_letters", "")
		})
	}
}
