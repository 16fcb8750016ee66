package enrich_test

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// allMessages returns what a topic of one partition holds.
func (w *world) allMessages(topic string) []*kgo.Record {
	w.t.Helper()
	ends, err := w.kafka.Admin(w.t).ListEndOffsets(w.t.Context(), topic)
	w.must(err)
	return w.consume(topic, int(ends[topic][0].Offset))
}

// wantFactsAsMessages checks that a topic of one partition has a message for each row of fact, in order.
func (w *world) wantFactsAsMessages(topic string) {
	w.t.Helper()
	var values []string
	for _, r := range w.allMessages(topic) {
		values = append(values, string(r.Value))
	}
	w.want(`select format('{"id":%s}', id) from fact order by id`, strings.Join(values, ";"))
}

func TestARecordReachesTablesAndTopicsOrNone(t *testing.T) {
	t.Parallel()
	for name, sql := range map[string]string{"at once": "", "in small transactions": fewRowsAtOnce} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, `create table fact (id int check (id % 50 <> 7), v int unique initially deferred);`+sql)
			all := w.kafka.Topic(t, 1)
			small := w.kafka.Topic(t, 1, "max.message.bytes=2000")
			keyed := w.kafka.Topic(t, 1, "cleanup.policy=compact")
			w.produceRows("select 0 p, g id, g v, nullif(g, 90) k from generate_series(0, 99) g")
			w.produce(0, `{"id":100,"v":1,"k":1}`, `{"id":101,"k":1,"note":"`+incompressible(3000)+`"}`, `{"id":102,"k":1}`)
			in := w.runToEnd(fmt.Sprintf(`
streams: [{name: e, topic: $TOPIC}]
outputs:
  - {topic: %s, columns: {id: e.id}}
  - {table: fact, columns: {id: e.id, v: e.v}}
  - {topic: %s, name: small, headers: {note: e.note}, columns: {id: e.id}}
  - {topic: %s, name: keyed, message_key: e.k, columns: {id: e.id}}`, all, small, keyed))
			w.want(blamedOutputs+" order by 1", "7|fact;57|fact;90|keyed;100|fact;101|small")
			w.want(count, "98")
			w.wantFactsAsMessages(all)
			w.wantFactsAsMessages(small)
			if got := in.Progress().Rows; got != 4*98 {
				t.Errorf("got %d rows", got)
			}
		})
	}
}

func TestOutputsShareATopicWithTheirOwnIDsAndHeaders(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table blobs (id int primary key, b bytea);
		insert into blobs values (1, '\xff00'), (2, '')`)
	shared := w.kafka.Topic(t, 1)
	small := w.kafka.Topic(t, 1, "max.message.bytes=2000")
	w.produce(0, `{"id":1,"t":1.50}`, `{"id":1,"note":"`+incompressible(3000)+`"}`, `{"id":2}`)
	w.runToEnd(fmt.Sprintf(`
streams: [{name: e, topic: $TOPIC}]
lookups: [{name: blob, table: blobs, key: {id: e.id}}]
outputs:
  - {topic: %s, columns: {id: e.id}}
  - {topic: %[1]s, name: second, headers: {t: e.t, b: blob.b}, columns: {id: e.id}}
  - {topic: %s, name: small, columns: {note: e.note}}`, shared, small))
	var got []string
	for _, r := range w.allMessages(shared) {
		for _, h := range r.Headers {
			got = append(got, h.Key+"="+strings.TrimPrefix(string(h.Value), w.name+"/"+w.topic))
		}
	}
	want := []string{
		"enrichd-id=:0:0/0", "enrichd-id=:0:0/second/0", "t=1.50", "b=\xff\x00",
		"enrichd-id=:0:2/0", "enrichd-id=:0:2/second/0", "b=",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	w.want(blamedOutputs, "1|small")
}

const toTableAndTopic = `
streams: [{name: e, topic: $TOPIC}]
outputs: [{table: fact, columns: {id: e.id}}, {topic: out, compression: none, columns: {id: e.id}}]`

// refusingWorld has its own broker, which answers a batch that holds `{"id":2}` with the error code that it returns,
// unless that is 0. The test's own records must be spelled differently.
func refusingWorld(t *testing.T) (*world, *atomic.Int32) {
	t.Helper()
	broker, err := kfake.NewCluster(
		kfake.NumBrokers(1), kfake.SeedTopics(1, "in", "out"), kfake.GroupMinSessionTimeout(time.Second))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(broker.Close)
	var code atomic.Int32
	broker.ControlKey(int16(kmsg.Produce), func(r kmsg.Request) (kmsg.Response, error, bool) {
		broker.KeepControl()
		request := r.(*kmsg.ProduceRequest)
		topic := request.Topics[0]
		if code.Load() == 0 || !bytes.Contains(topic.Partitions[0].Records, []byte(`{"id":2}`)) {
			return nil, nil, false
		}
		reply := request.ResponseKind().(*kmsg.ProduceResponse)
		answers := []kmsg.ProduceResponseTopicPartition{{ErrorCode: int16(code.Load())}}
		reply.Topics = []kmsg.ProduceResponseTopic{{Topic: topic.Topic, TopicID: topic.TopicID, Partitions: answers}}
		return reply, nil, true
	})
	db := sandboxtest.Database(t)
	kafka := &sandboxtest.Cluster{Addrs: broker.ListenAddrs()}
	w := &world{t: t, kafka: kafka, topic: "in", db: db, name: "test", master: db, warehouse: db}
	w.query("create table fact (id int, try serial)")
	w.produce(0, `{"id": 1}`, `{"id": 2}`, `{"id": 3}`)
	return w, &code
}

func TestWhatABrokerRefusesIsTakenOutOfTheTables(t *testing.T) {
	t.Parallel()
	w, code := refusingWorld(t)
	code.Store(int32(kerr.InvalidRecord.Code))
	w.runToEnd(toTableAndTopic)
	w.want("select id from fact order by id", "1;3")
	w.wantFactsAsMessages("out")
	w.want(blamedOutputs, "1|out")
}

func TestNoLockWaitsForKafka(t *testing.T) {
	t.Parallel()
	w, code := refusingWorld(t)
	code.Store(int32(kerr.NotEnoughReplicas.Code))
	in := w.launch(toTableAndTopic, enrich.Options{}) // it is not ready while the topic refuses
	in.awaitLog("Not Enough Replicas")
	w.await("select is_called from fact_try_seq", "t")
	w.query("begin; set local lock_timeout = '8s'; lock fact; commit") // before the server would end an idle transaction
	w.want(count, "0")
	code.Store(0)
	w.await(count, "3")
	in.stop()
	w.wantFactsAsMessages("out")
}

func TestARebalanceRepeatsNoMessageBesideATable(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 4, "create table fact (id int)")
	out := w.kafka.Topic(t, 1)
	file := strings.Replace(toTableAndTopic, "topic: out", "topic: "+out, 1)
	produced := 0
	first := w.start(file)
	second := w.launch(file, enrich.Options{})
	w.eventually("both have committed", func() bool {
		w.produceRows(fmt.Sprintf("select g %% 4 p, g id from generate_series(%d, %[1]d + 39) g", produced))
		produced += 40
		return first.Progress().Rows > 0 && second.Progress().Rows > 0
	})
	w.await(sumOfOffsets, strconv.Itoa(produced))
	w.want(count, strconv.Itoa(produced))
	if got := len(w.allMessages(out)); got != produced {
		t.Errorf("got %d messages for %d records", got, produced)
	}
}
