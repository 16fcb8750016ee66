package enrich_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/enrichd/enrichd/enrich"
)

// No test here is parallel, since each looks at all the goroutines of the process.

// goroutines are those that ran at some moment.
type goroutines struct{ known goleak.Option }

// currentGoroutines must be called after the test's servers have started.
func currentGoroutines() goroutines { return goroutines{goleak.IgnoreCurrent()} }

// findNew returns the stacks of those that have started since. It does not ignore the goroutines with which the
// embedded broker serves a connection, so a connection that is left open shows too.
func (g goroutines) findNew() error {
	brokerGroup := goleak.IgnoreAnyFunction("github.com/twmb/franz-go/pkg/kfake.(*group).manage")
	return goleak.Find(g.known, brokerGroup)
}

// wantNoNew gives a goroutine that has been told to end some time to do so, on a busy machine. That is less than any
// idle timeout, which would hide a leak.
func (g goroutines) wantNoNew(t *testing.T) {
	t.Helper()
	deadline := time.Now().Add(5 * time.Second)
	err := g.findNew()
	for err != nil && time.Now().Before(deadline) {
		err = g.findNew()
	}
	if err != nil {
		t.Error(err)
	}
}

// leakTables has wide rows, since their cache has goroutines of its own.
const leakTables = `
	create table items as select id, repeat('x', 3000) label from generate_series(1, 9) id;
	alter table items add primary key (id);
	create table stock (id int primary key); insert into stock select id from items`

// leakPipelines have between them each part that starts goroutines. $parcels serves as the output topic.
var leakPipelines = map[string]string{
	"lookups that follow": `
streams: [{name: ord, topic: $orders}]
lookups:
  - {name: item, table: items, key: {id: ord.ref}, wait: 1h, freshness: {follow: triggers}, tuning: {hot_bytes: 1MiB}}
  - {name: stock, table: stock, key: {id: ord.ref}, freshness: {follow: replication}}
output: {table: fact, columns: {ord: ord.id, pad: item.label}}`,

	"a stream join to a topic": `
joins: {co_partitioned: true}
streams: [{name: ord, topic: $orders}, {name: payment, topic: $payments, join: {key: {ref: ord.id}, within: 1h}}]
lookups: [{name: item, table: items, key: {id: ord.ref}, wait: 1h}]
output: {topic: $parcels, columns: {ord: ord.id, payment: payment.id, pad: item.label}}`,
}

// payFor adds an order of an item, and its payment.
func (w trade) payFor(item int) {
	w.t.Helper()
	w.one("orders", item, item, 0)
	w.one("payments", item, item, 0)
}

func (in *instance) awaitRows(rows int64) {
	in.w.t.Helper()
	in.w.eventually(fmt.Sprint(rows, " rows are committed"), func() bool { return in.Progress().Rows >= rows })
}

// leakCalls use a pipeline whose topics give one row and one waiting record.
var leakCalls = map[string]func(w trade, file string){
	"Run is stopped": func(w trade, file string) {
		in := w.start(file)
		in.awaitRows(1)
		w.await(countWaiting, "1")
		w.query("insert into items values (99, 'late'); insert into stock values (99)")
		in.awaitRows(2)
		in.get("/metrics")
		in.stop()
	},
	"Run reaches the end": func(w trade, file string) {
		w.runToEnd(file).awaitRows(1)
	},
	"Run cannot read on": func(w trade, file string) {
		w.runToEnd(file)
		w.query("update enrichd.checkpoints set next_offset = 50")
		wantError(w.t, w.launch(file, enrich.Options{}).wait(), "50")
	},
	"Run starts again for a changed column": func(w trade, file string) {
		in := w.start(file)
		in.awaitRows(1)
		w.query("alter table items alter label type varchar")
		w.payFor(2)
		in.awaitLog("starting again from the checkpoints")
		in.awaitRows(2)
		in.stop()
	},
	"Run fails for a dropped column": func(w trade, file string) {
		in := w.start(file)
		in.awaitRows(1)
		w.query("alter table items drop label")
		w.payFor(2)
		wantError(w.t, in.wait(), `no column "label"`)
	},
	"Check": func(w trade, file string) {
		_, err := w.pipeline(file).Check(w.t.Context())
		w.must(err)
		w.query("alter table items drop label")
		_, err = w.pipeline(file).Check(w.t.Context())
		wantError(w.t, err, `no column "label"`)
	},
	"Preview": func(w trade, file string) {
		var rows strings.Builder
		_, err := w.pipeline(file).Preview(w.t.Context(), enrich.Preview{Rows: &rows})
		w.must(err)
		if got := strings.Count(rows.String(), "\n"); got != 1 {
			w.t.Errorf("got %d rows, want 1", got)
		}
	},
}

func TestNoGoroutineIsLeft(t *testing.T) {
	for pipeline, yaml := range leakPipelines {
		for name, call := range leakCalls {
			t.Run(pipeline+"/"+name, func(t *testing.T) {
				w := newTrade(t, 1, leakTables)
				w.payFor(1)
				w.payFor(99)
				before := currentGoroutines()
				file := w.withTopics(yaml)
				w.setUpFollow(file)
				call(w, file)
				before.wantNoNew(t)
			})
		}
	}
}

func TestNoGoroutineIsLeftOfTheSchemaRegistry(t *testing.T) {
	w := newFormatWorld(t, formatTable)
	w.send(nil, w.avro(avroObject{"id": 1}, avroKey))
	before := currentGoroutines()
	w.runToEnd(formatPipeline("avro"))
	w.want(ids, "1")
	before.wantNoNew(t)
}

func TestTheSearchForLeaksFindsARunningPipeline(t *testing.T) {
	w := newWorld(t, 1, shop)
	before := currentGoroutines()
	in := w.start(plainShop)
	err := before.findNew()
	for _, owner := range []string{"enrichd/enrich.", "kafka-go", "pgxpool", "net/http"} {
		wantError(t, err, owner)
	}
	in.stop()
	before.wantNoNew(t)
}
