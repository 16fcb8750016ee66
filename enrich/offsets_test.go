package enrich_test

import (
	"cmp"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/enrich"
)

// awaitPartitions waits until the topic has so many partitions, each with a leader.
func (w *world) awaitPartitions(count int) {
	w.t.Helper()
	w.eventually("the partitions have leaders", func() bool {
		ends, err := w.kafka.Admin(w.t).ListEndOffsets(w.t.Context(), w.topic)
		return cmp.Or(err, ends.Error()) == nil && len(ends[w.topic]) == count
	})
}

// followAdvice does what the command says that ends the error of a pipeline that cannot go on.
func (w *world) followAdvice(yaml string, err error, cause string) {
	w.t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		w.t.Fatalf("got %v, want %q", err, cause)
	}
	_, args, ok := strings.Cut(err.Error(), "start again: enrichd offsets -c test.yaml ")
	if !ok {
		w.t.Fatal("no advice in:", err)
	}
	var o enrich.Offsets
	flags := pflag.NewFlagSet("offsets", pflag.ContinueOnError)
	flags.StringVar((*string)(&o.To), "to", "", "")
	flags.StringVar(&o.Topic, "topic", "", "")
	flags.Int32SliceVar(&o.Partitions, "partition", nil, "")
	flags.BoolVar(&o.Expired, "expired", false, "")
	flags.BoolVar(&o.DropWindows, "drop-windows", false, "")
	offset := flags.Int64("to-offset", 0, "")
	w.must(flags.Parse(strings.Fields(args)))
	if flags.Changed("to-offset") {
		o.ToOffset = offset
	}
	w.offsets(yaml, o)
}

func TestStartLatestAppliesOnce(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, shop)
	latest := shopPipeline("start: latest", "")
	w.produce(0, sale(1, 1))
	w.runToEnd(latest)
	w.want(ids, "")
	w.produce(0, sale(2, 1))
	w.produce(1, sale(3, 1))
	w.runToEnd(latest)
	w.want(ids, "2;3")
}

func TestAddedPartitionsAreReadFromTheirStart(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	latest := shopPipeline("start: latest", "")
	add := func(partition int) {
		added, err := w.kafka.Admin(t).CreatePartitions(t.Context(), 1, w.topic)
		w.must(cmp.Or(err, added.Error()))
		w.awaitPartitions(partition + 1)
		w.produce(int32(partition), sale(partition, 1))
	}
	in := w.start(latest)
	add(1)
	w.await(ids, "1")
	in.stop()
	add(2)
	w.runToEnd(latest)
	w.want(ids, "1;2")
}

func TestDeletedOffsetsStopThePipeline(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	w.produce(0, sale(1, 1))
	w.runToEnd(plainShop)
	w.produce(0, sale(2, 1), sale(3, 1), sale(4, 1))
	w.deleteBefore(3)

	err := w.launch(plainShop, enrich.Options{}).wait()
	w.want(ids, "1")
	w.followAdvice(plainShop, err, "offsets 1 to 2 were deleted")
	w.runToEnd(plainShop)
	w.want(ids, "1;4")
}

func TestACheckpointPastTheEndStopsThePipeline(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	w.runToEnd(plainShop)
	for i, untilEnd := range []bool{false, true} {
		w.query("update enrichd.checkpoints set next_offset = 50")
		err := w.launch(plainShop, enrich.Options{UntilEnd: untilEnd}).wait()
		w.followAdvice(plainShop, err, "the next offset to read is 50")
		w.produce(0, sale(i, 1))
		w.runToEnd(plainShop)
	}
	w.want(ids, "0;1")
}

func TestATopicCreatedAnewStopsThePipeline(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	w.produce(0, sale(1, 2))
	running := w.start(plainShop)
	w.await(ids, "1")
	w.recreateTopic(1)
	w.produceRows(sales(2, 4, 1)) // past the checkpoint, so that only the topic's ID tells

	stopped := running.wait()
	restarted := w.launch(plainShop, enrich.Options{}).wait()
	if stopped == nil || restarted == nil || stopped.Error() != restarted.Error() {
		t.Fatalf("while running: %v\nat the start: %v", stopped, restarted)
	}
	w.want(ids, "1")
	w.followAdvice(plainShop, stopped, "created anew")
	w.runToEnd(plainShop)
	w.wantSales(4)
}

func TestUntilEndPassesTransactionMarkers(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	producer := w.kafka.Client(t, kgo.TransactionalID(w.topic), kgo.DefaultProduceTopic(w.topic))
	begin := func(id int) {
		w.must(producer.BeginTransaction())
		w.must(producer.ProduceSync(t.Context(), kgo.StringRecord(sale(id, 1))).FirstErr())
	}
	end := func(commit kgo.TransactionEndTry, offset int64) {
		w.must(producer.EndTransaction(t.Context(), commit))
		w.eventually("the marker is written", func() bool {
			ends, err := kadm.NewClient(producer).ListCommittedOffsets(t.Context(), w.topic)
			return err == nil && ends[w.topic][0].Offset == offset
		})
	}
	const state = "select string_agg(id::text, ',' order by id), (select next_offset from enrichd.checkpoints) from fact"
	begin(1)
	end(kgo.TryCommit, 2)
	begin(2)
	end(kgo.TryAbort, 4)
	begin(3)
	w.runToEnd(plainShop)
	w.want(state, "1|4")
	end(kgo.TryCommit, 6)
	w.runToEnd(plainShop)
	w.want(state, "1,3|6")
}

func TestUntilEndLeavesLaterRecords(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, shop)
	w.produceRows(sales(1, 100, 1))
	// Between noting the ends and the first fetch lies the claim, which a trigger refuses until more is produced.
	w.runToEnd(shopPipeline("start: latest", ""))
	w.query(`delete from enrichd.checkpoints; create sequence claims;
		create function hold() returns trigger language plpgsql as $$ begin raise 'claim %', nextval('claims'); end $$;
		create trigger hold before update on enrichd.checkpoints execute function hold()`)
	in := w.launch(plainShop, enrich.Options{UntilEnd: true})
	w.await("select is_called from claims", "t")
	w.produceRows(sales(101, 200, 2))
	w.query("drop function hold cascade")
	w.must(in.wait())
	w.wantSales(100)
	w.runToEnd(plainShop)
	w.wantSales(200)
}

// It runs alone, since it looks at the heap.
func TestLargeMessagesDoNotPileUp(t *testing.T) {
	w := newWorld(t, 1, shop+`;
		create function slow() returns trigger language plpgsql as $$ begin perform pg_sleep(0.2); return null; end $$;
		create trigger slow after insert on fact for each statement execute function slow()`)
	producer := w.kafka.Client(t, kgo.ProducerBatchCompression(kgo.ZstdCompression()), kgo.ProducerBatchMaxBytes(20<<20))
	for id := range 10 {
		value := fmt.Appendf(nil, `{"id": %d, "product": 1, "pad": "%s"}`, id, strings.Repeat("x", 15<<20))
		w.must(producer.ProduceSync(t.Context(), &kgo.Record{Topic: w.topic, Value: value}).FirstErr())
	}
	live := func() int {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC() // for what pools have held
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	before := live()
	most := 0
	in := w.launch(plainShop+"\nmemory: 8MiB\nlatency: 100ms", enrich.Options{UntilEnd: true})
	w.eventually("all are loaded", func() bool {
		most = max(most, live()-before)
		return in.Progress().Rows == 10
	})
	w.must(in.wait())
	if most > 64<<20 {
		t.Errorf("%d MiB were alive", most>>20)
	}
}
