package enrich_test

import (
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/enrich"
)

// addShop creates the topic $TOPIC.NAME, and writes each value to its last partition.
func (w *world) addShop(name string, partitions int32, values ...string) {
	w.t.Helper()
	admin := w.kafka.Admin(w.t)
	topic := w.topic + "." + name
	w.eventually("the topic is created", func() bool {
		_, err := admin.CreateTopic(w.t.Context(), partitions, -1, nil, topic)
		return err == nil
	})
	w.eventually("the topic has leaders", func() bool {
		ends, err := admin.ListEndOffsets(w.t.Context(), topic)
		return cmp.Or(err, ends.Error()) == nil && len(ends[topic]) == int(partitions)
	})
	var records []*kgo.Record
	for _, v := range values {
		records = append(records, &kgo.Record{Partition: partitions - 1, Value: []byte(v)})
	}
	producer := w.kafka.Client(w.t, kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.DefaultProduceTopic(topic))
	w.must(producer.ProduceSync(w.t.Context(), records...).FirstErr()) // a shared one would remember an earlier topic
}

func (w *world) deleteShop(name string) {
	w.t.Helper()
	_, err := w.kafka.Admin(w.t).DeleteTopic(w.t.Context(), w.topic+"."+name)
	w.must(err)
}

const shopsTable = "create table fact (shop text, id int)"

const shopsFile = `
streams: [{name: o, topic_pattern: '$TOPIC\.\w', start: latest}]
output: {table: fact, columns: {shop: 'split(o._topic, ".")[1]', id: o.id}}`

const shopsLoaded = "select shop, id from fact order by 1, 2"

func TestInstancesShareTopicsThatComeAndGo(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shopsTable)
	first := w.start(shopsFile)
	first.awaitLog("no topic matches")
	second := w.start(shopsFile)
	w.addShop("a", 1, `{"id":1}`)
	w.addShop("ab", 1, `{"id":-1}`)
	w.addShop("b", 1, `{"id":2}`, `{"id":3}`)
	w.addShop("c", 1, `{"id":4}`)
	w.addShop("d", 1, `{"id":5}`)
	w.await(shopsLoaded, "a|1;b|2;b|3;c|4;d|5")
	share := func(each int) func() bool {
		return func() bool { return len(first.status().Partitions) == each && len(second.status().Partitions) == each }
	}
	w.eventually("each has two partitions", share(2))

	w.deleteShop("a")
	w.deleteShop("c")
	w.deleteShop("d")
	w.deleteShop("b")
	w.addShop("b", 2, `{"id":6}`)
	w.await(shopsLoaded, "a|1;b|2;b|3;b|6;c|4;d|5")
	w.eventually("each has one partition", share(1))
	first.stop()
	second.stop()
}

func TestStartIsForThePatternsFirstTopics(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shopsTable)
	warnings, err := w.pipeline(shopsFile).Check(t.Context())
	w.must(err)
	if !strings.Contains(fmt.Sprint(warnings), "no topic matches") {
		t.Errorf("got the warnings %v", warnings)
	}
	w.addShop("a", 1, `{"id":1}`)
	w.addShop("b", 1, `{"id":2}`)
	w.runToEnd(shopsFile)
	w.deleteShop("b")
	w.addShop("b", 1, `{"id":3}`)
	w.addShop("c", 2, `{"id":4}`)
	w.runToEnd(shopsFile)
	w.want(shopsLoaded, "b|3;c|4")

	var out strings.Builder
	w.must(w.pipeline(shopsFile).Offsets(t.Context(), enrich.Offsets{Topic: w.topic + ".a", To: "earliest"}, &out))
	w.runToEnd(shopsFile)
	w.want(shopsLoaded, "a|1;b|3;c|4")
}

func TestAPatternInPlaceOfATopicReadsOthersFromTheirStart(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shopsTable)
	w.addShop("a", 1, `{"id":1}`)
	w.runToEnd(strings.Replace(shopsFile, `topic_pattern: '$TOPIC\.\w'`, "topic: $TOPIC.a", 1))
	w.addShop("b", 1, `{"id":2}`)
	w.runToEnd(shopsFile)
	w.want(shopsLoaded, "b|2")
}

func TestAPatternLeavesItsOwnOutputAlone(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "select")
	w.produce(0, `{"id":1}`)
	w.addShop("a", 1, `{"id":2}`)
	w.runToEnd(`
streams: [{name: o, topic_pattern: '$TOPIC(\.a)??|__.*'}]
output: {topic: $TOPIC, columns: {id: o.id}}`)
	w.want("select topic, next_offset from enrichd.checkpoints", w.topic+".a|1")
}

// Topic b's change has a lower offset than a's dead letter and the same partition, and is the later one all the same.
// Topic a is gone by the time of the replay.
func TestAReplayGoesByItsOwnTopic(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int primary key, n int constraint small check (n < 10))")
	const file = `
streams: [{name: o, topic_pattern: '$TOPIC\.\w'}]
output: {table: fact, upsert_key: id, columns: {id: o.id, n: o.n}}`
	w.addShop("a", 1, `{"id":9,"n":0}`, `{"id":1,"n":11}`, `{"id":2,"n":12}`)
	w.runToEnd(file)
	w.deleteShop("a")
	w.addShop("b", 1, `{"id":1,"n":1}`)
	in := w.start(file)
	w.await("select id, n from fact order by 1", "1|1;9|0")
	w.query("alter table fact drop constraint small")
	in.wantReplay("{}", 2, 0)
	w.await("select count(*) from enrichd.waiting", "0")
	w.want("select id, n from fact order by 1", "1|1;2|12;9|0")
}

func TestRecordsOfSeveralTopicsWait(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shopsTable+"; create table dim (id int primary key)")
	w.addShop("a", 1, `{"id":1}`)
	w.addShop("b", 1, `{"id":1}`, `{"id":2}`)
	file := strings.Replace(shopsFile, "latest", "earliest", 1) +
		"\nlookups: [{name: d, table: dim, key: {id: o.id}, wait: 1h}]"
	w.runToEnd(file)
	w.deleteShop("a")
	w.query("insert into dim values (1)")
	w.runToEnd(file)
	w.want(shopsLoaded, "a|1;b|1")
	w.want("select count(*) from enrichd.waiting", "1")
}

func TestEachTopicHasItsOwnRepeats(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shopsTable)
	file := strings.Replace(shopsFile, "start: latest", "where: o.id > 0, dedupe: {key: o.id, within: 1h}", 1)
	w.addShop("a", 1, `{"id":1}`, `{"id":1}`, `{"id":0}`)
	w.addShop("b", 1, `{"id":1}`)
	w.addShop("c", 1, `{"id":3}`)
	var rows strings.Builder
	_, err := w.pipeline(file).Preview(t.Context(), enrich.Preview{Rows: &rows})
	w.must(err)
	if strings.Count(rows.String(), "\n") != 3 {
		t.Errorf("the preview has\n%s", &rows)
	}
	w.runToEnd(file).awaitLog("is loaded from both")
	w.want(shopsLoaded, "a|1;b|1;c|3")

	// Topic a keeps its keys. Topic b is read again without them, and c is another topic now.
	w.kafka.Produce(t, w.topic+".a", &kgo.Record{Value: []byte(`{"id":1}`)}, &kgo.Record{Value: []byte(`{"id":2}`)})
	w.must(w.pipeline(file).Offsets(t.Context(), enrich.Offsets{Topic: w.topic + ".b", To: "earliest"}, &rows))
	w.deleteShop("c")
	w.addShop("c", 1, `{"id":3}`, `{"id":3}`)
	w.runToEnd(file)
	w.want(shopsLoaded, "a|1;a|2;b|1;b|1;c|3;c|3")
	w.want("select count(*) from enrichd.joins", "3")
}

func TestARunToTheEndOutlivesATopic(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shopsTable)
	w.addShop("a", 1, `{"id":1}`)
	w.addShop("b", 1, `{"id":2}`)
	file := strings.Replace(shopsFile, "latest", "earliest", 1)

	// A paused instance keeps one of the topics unread.
	w.runToEnd(shopsFile)
	paused := w.start(file)
	paused.call("POST", "/pause", "")
	w.eventually("it has paused", func() bool { return paused.status().Paused })
	for _, shop := range []string{".a", ".b"} {
		w.kafka.Produce(t, w.topic+shop, &kgo.Record{Value: []byte(`{"id":3}`)})
	}
	in := w.launch(file, enrich.Options{UntilEnd: true})
	w.await("select count(*) from fact", "1")
	w.deleteShop(w.query("select s from unnest('{a,b}'::text[]) s except select shop from fact"))
	w.must(in.wait())
}
