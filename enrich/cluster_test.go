package enrich_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/api/status"
)

func coPartitioned(payments, joins string) string {
	return `
memory: 8MiB
joins: {co_partitioned: true, ` + joins + `}
streams: [{name: o, topic: $TOPIC}, {name: p, topic: ` + payments + `, join: {key: {id: o.id}, within: 1h}}]
output: {table: fact, columns: {id: o.id, note: o.note}}`
}

func (w *world) produceKeyed(topic string, partitioner kgo.Partitioner, from, to int) {
	w.t.Helper()
	var records []*kgo.Record
	for id := from; id < to; id++ {
		records = append(records, &kgo.Record{Topic: topic, Key: fmt.Append(nil, id), Value: fmt.Appendf(nil, `{"id":%d}`, id)})
	}
	w.must(w.kafka.Client(w.t, kgo.RecordPartitioner(partitioner)).ProduceSync(w.t.Context(), records...).FirstErr())
}

func TestAFalseCoPartitionedIsRefused(t *testing.T) {
	t.Parallel()
	java := kgo.StickyKeyPartitioner(nil)
	other := kgo.RoundRobinPartitioner()
	for name, c := range map[string]struct {
		partitions, from int
		partitioner      kgo.Partitioner
		later            bool
		want             string
	}{
		"true":               {4, 0, java, false, ""},
		"partition counts":   {3, 0, java, false, "has 4 partitions"},
		"a key apart":        {4, 0, other, false, "is in partition"},
		"no key in common":   {4, 1000, other, false, "is partitioned by murmur2"},
		"empty at the start": {4, 0, other, true, "is in partition"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 4, "create table fact (id int, note text)")
			payments := w.kafka.Topic(t, c.partitions)
			var in *instance
			if c.later {
				in = w.start(coPartitioned(payments, ""))
			}
			w.produceKeyed(w.topic, java, 0, 200)
			w.produceKeyed(payments, c.partitioner, c.from, c.from+200)
			if !c.later {
				in = w.launch(coPartitioned(payments, ""), enrich.Options{UntilEnd: true})
			}
			if err := in.wait(); c.want == "" {
				w.must(err)
				w.want("select count(*), count(distinct id) from fact", "200|200")
			} else if got := fmt.Sprint(err); !strings.Contains(got, "test.yaml:3:25: co_partitioned is false") || !strings.Contains(got, c.want) {
				t.Errorf("got %s, want a fault with %q", got, c.want)
			}
		})
	}
}

func (in *instance) members() (members []status.Member) {
	in.w.t.Helper()
	var s status.Status
	_, body := in.get("/api/v1/status")
	in.w.must(json.Unmarshal([]byte(body), &s))
	return s.Members
}

func TestTasksMoveToFreeMemory(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 4, "create table fact (id int, note text)")
	payments := w.kafka.Topic(t, 4)
	pipeline := coPartitioned(payments, "adapt_every: 1s")
	a := w.start(pipeline)
	b := w.start(pipeline)
	var own status.Member
	w.eventually("each has two tasks", func() bool {
		members := a.members()
		for _, m := range members {
			if m.Self {
				own = m
			}
		}
		return len(members) == 2 && len(members[0].Tasks) == 2 && len(members[1].Tasks) == 2
	})

	// One task holds more than an even share of a's memory, and both together still fit.
	p := own.Tasks[0].ID
	q := own.Tasks[1].ID
	w.query(fmt.Sprintf(`create table orders as select case when g %% 4 > 0 then %d else %d end p, g id, repeat('x', 1000) note from generate_series(1, 3000) g`, p, q))
	w.produceRows("table orders")
	a.awaitLog("moving tasks")
	w.eventually("the smaller task has moved", func() bool {
		members := b.members()
		return len(members) == 2 && members[0].MemoryBytes() > 0 && members[1].MemoryBytes() > 0 && len(members[0].Tasks) != 2
	})
	if _, metrics := a.get("/metrics"); !strings.Contains(metrics, fmt.Sprintf("enrichd_join_spilled_bytes_total{pipeline=%q} 0\n", w.name)) {
		t.Errorf("something was spilled although no instance was full")
	}
	if strings.Contains(a.log.String(), "rebuilding") {
		t.Errorf("the task that stayed has lost its state")
	}
	var paid []*kgo.Record
	for id := 1; id <= 3000; id++ {
		paid = append(paid, &kgo.Record{Partition: map[bool]int32{true: p, false: q}[id%4 > 0], Value: fmt.Appendf(nil, `{"id":%d}`, id)})
	}
	w.kafka.Produce(t, payments, paid...)
	w.await("select count(*) from fact", "3000")
	w.wantSame("table fact", "select id, note from orders")
}
