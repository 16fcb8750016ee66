package enrich_test

import (
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

// These are the settings under which rows can be lost in ways that enrichd cannot see when they happen.

// wantWarning runs a pipeline to its end. Its log must have the text, or if that is "" no warning about the file.
func (w *world) wantWarning(yaml, text string) {
	w.t.Helper()
	log := w.runToEnd(yaml).log.String()
	if text == "" && strings.Contains(log, "test.yaml") || !strings.Contains(log, text) {
		w.t.Errorf("want the warning %q in:\n%s", text, log)
	}
}

func TestAnUnloggedOutputGivesAWarning(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table fact (id int) partition by list (id);
		create unlogged table rest partition of fact default`)
	const file = "streams: [{name: s, topic: $TOPIC}]\noutput: {table: fact, columns: {id: s.id}}"
	w.wantWarning(file, "ALTER TABLE rest SET LOGGED")
	w.query("alter table rest set logged")
	w.wantWarning(file, "")
}

func TestUncleanElectionsGiveAWarning(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop, "unclean.leader.election.enable=true")
	w.wantWarning(plainShop, "has unclean.leader.election.enable")
}

func TestTriggersWithoutAlwaysGiveAWarning(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table items (id int primary key); create table fact (id int)")
	const file = `
streams: [{name: s, topic: $TOPIC}]
lookups: [{name: item, table: items, key: {id: s.id}, freshness: {follow: triggers}}]
output: {table: fact, columns: {id: item.id}}`
	w.setUpFollow(file)
	w.wantWarning(file, "")
	w.query("alter table items disable trigger user; alter table items enable trigger user")
	w.wantWarning(file, "enabled without ALWAYS")
}

func TestDoubtsAboutCoPartitionedGiveAWarning(t *testing.T) {
	t.Parallel()
	// Each query gives the partition and the id of the topic's records, in their order.
	for name, c := range map[string]struct{ orders, payments, want string }{
		"none": {
			orders:   "select i % 2, i from generate_series(1, 100) i",
			payments: "select i % 2, i from generate_series(1, 100) i",
		},
		"a backlog": {
			orders:   "select i % 2, i from generate_series(1, 9000) i",
			payments: "select (i + (i < 10)::int) % 2, i from generate_series(1, 9000) i",
			want:     "is in partition",
		},
		"long keys": {
			orders:   "values (0, repeat('x', 300) || 1), (1, repeat('x', 300) || 2)",
			payments: "values (0, repeat('x', 300) || 2)",
			want:     "is in partition",
		},
		"no key in common": {
			orders:   "select i % 2, i from generate_series(1, 100) i",
			payments: "select i % 2, i from generate_series(101, 200) i",
			want:     "no known partitioner explains them",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 2, "create table fact (id text, note text)").trade(2)
			w.produceRows(fmt.Sprintf("select * from (%s) q(p, id)", c.orders))
			w.of("payments").produceRows(fmt.Sprintf("select * from (%s) q(p, id)", c.payments))
			w.wantWarning(coPartitioned(w.topics["payments"], ""), c.want)
		})
	}
}

func TestAddedPartitionsOfACoPartitionedJoinGiveAWarning(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, "create table fact (id int, note text)")
	file := coPartitioned("$TOPIC", "")
	grow := func(partitions int) {
		added, err := w.kafka.Admin(t).CreatePartitions(t.Context(), 1, w.topic)
		w.must(cmp.Or(err, added.Error()))
		w.awaitPartitions(partitions)
	}
	w.produceKeyed(w.topic, kgo.StickyKeyPartitioner(nil), 0, 10)
	w.wantWarning(file, "")
	grow(3)
	in := w.start(file)
	in.awaitLog("grown from 2 to 3 partitions")
	grow(4)
	in.awaitLog("to 4 partitions")
}

func TestAMovedRowGivesAWarning(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int primary key)")
	const warning = "a row that moves replaces any"
	const file = `
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
output: {table: fact, upsert_key: id, columns: {id: e.id}}`
	w.produce(0, `{"op":"u","before":{"id":1},"after":{"id":1}}`)
	if log := w.runToEnd(file).log.String(); strings.Contains(log, warning) {
		t.Errorf("no row has moved:\n%s", log)
	}
	w.produce(0, `{"op":"u","before":{"id":1},"after":{"id":2}}`)
	w.wantWarning(file, warning)
}
