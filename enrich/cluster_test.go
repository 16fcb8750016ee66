package enrich_test

import (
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
		records = append(records, &kgo.Record{
			Topic: topic,
			Key:   fmt.Append(nil, id),
			Value: fmt.Appendf(nil, `{"id":%d}`, id),
		})
	}
	producer := w.kafka.Client(w.t, kgo.RecordPartitioner(partitioner))
	w.must(producer.ProduceSync(w.t.Context(), records...).FirstErr())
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
			err := in.wait()
			if c.want != "" {
				wantError(t, err, "test.yaml:3:25: co_partitioned is false")
				wantError(t, err, c.want)
				return
			}
			w.must(err)
			w.want("select count(*), count(distinct id) from fact", "200|200")
		})
	}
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
		members := a.status().Members
		for _, m := range members {
			if m.Self {
				own = m
			}
		}
		return len(members) == 2 && len(members[0].Tasks) == 2 && len(members[1].Tasks) == 2
	})

	// One task holds more than an even share of a's memory, and both together still fit.
	larger := own.Tasks[0].ID
	smaller := own.Tasks[1].ID
	w.query(fmt.Sprintf(`create table orders as
		select case when g %% 4 > 0 then %d else %d end p, g id, repeat('x', 1000) note
		from generate_series(1, 3000) g`, larger, smaller))
	w.produceRows("table orders")
	a.awaitLog("moving tasks")
	w.eventually("the smaller task has moved", func() bool {
		members := b.status().Members
		if len(members) != 2 {
			return false
		}
		bothHaveState := members[0].MemoryBytes() > 0 && members[1].MemoryBytes() > 0
		return bothHaveState && len(members[0].Tasks) != 2
	})
	nothingSpilled := fmt.Sprintf("enrichd_join_spilled_bytes_total{pipeline=%q} 0\n", w.name)
	if _, metrics := a.get("/metrics"); !strings.Contains(metrics, nothingSpilled) {
		t.Errorf("something was spilled although no instance was full")
	}
	if strings.Contains(a.log.String(), "rebuilding") {
		t.Errorf("the task that stayed has lost its state")
	}
	var paid []*kgo.Record
	for id := 1; id <= 3000; id++ {
		partition := larger
		if id%4 == 0 {
			partition = smaller
		}
		paid = append(paid, &kgo.Record{Partition: partition, Value: fmt.Appendf(nil, `{"id":%d}`, id)})
	}
	w.kafka.Produce(t, payments, paid...)
	w.await(count, "3000")
	w.wantSame("table fact", "select id, note from orders")
}
