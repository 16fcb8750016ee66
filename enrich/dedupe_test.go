package enrich_test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/enrich"
)

const clicks = "create table fact (n int, k text);"

// clickPipeline takes further keys of the file.
func clickPipeline(dedupe, file string) string {
	return fmt.Sprintf(`
streams: [{name: e, topic: $TOPIC, event_time: at, times: {at: epoch_s}, grace: 10s, dedupe: {%s}}]
output: {table: fact, columns: {n: e.n, k: e.k}}
%s`, dedupe, file)
}

const (
	byKey    = "key: e.k, within: 1m"
	clicksIn = "select n from fact order by n"
)

// click takes its key as JSON.
func click(n int, key string, seconds int) string {
	return fmt.Sprintf(`{"n": %d, "k": %s, "at": %d}`, n, key, seconds)
}

func TestDedupeSkipsAndCountsRepeatsThroughARestart(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, clicks)
	pipeline := clickPipeline(byKey, "")
	w.produce(0,
		click(1, "7", 100),
		click(2, `"7"`, 160), // equal, and just within
		click(3, "null", 160),
		click(4, "null", 160),
		click(5, "[1]", 160))
	w.runToEnd(pipeline)
	w.produce(0,
		click(6, "7.0", 220), // repeats one that was skipped
		click(7, "7", 161),   // late, and known to be a repeat
		click(8, "8", 161),   // late
		click(9, "8", 221),
		click(10, "7", 281))
	in := w.start(pipeline)
	w.eventually("all are committed", func() bool { return in.Progress().Records == 5 })
	w.want(clicksIn, "1;3;4;10")
	w.want(joinLetters, "e|4|bad_value;e|7|late")
	if _, metrics := in.get("/metrics"); !strings.Contains(metrics, `cause="duplicate"`) {
		t.Error("the metrics lack the duplicates")
	}
	if skipped := in.status().Skipped["duplicate"]; skipped != 3 {
		t.Errorf("got %d duplicates, want 3", skipped)
	}
	in.wantReplay(`{"reason": "late"}`, 1, 0)
	w.await(clicksIn, "1;3;4;8;10")
}

func TestDedupeEqualsSQLWithKeysOnDiskAndTwoInstances(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, clicks+`
		create table source as
			select g % 2 as p, g as n, repeat(md5((g % 9000)::text), 20) as k, g / 200 as at, 0 as round
			from generate_series(1, 24000) g;
		update source set at = at + 30, round = 1 where n > 18000`)
	pipeline := clickPipeline(byKey, "memory: 8MiB")
	w.produceRows("select * from source where round = 0 order by n")
	first := w.start(pipeline)
	w.eventually("keys are on disk", func() bool { return first.status().Joins.DiskBytes > 0 })
	second := w.start(pipeline)
	w.eventually("a partition has moved", func() bool { return len(second.status().Partitions) == 1 })
	w.produceRows("select * from source where round = 1 order by n")
	w.await("select sum(next_offset) from enrichd.checkpoints", "24000")
	w.wantSame("select n from fact", `select n from source s
		where not exists (select from source e where e.k = s.k and e.n < s.n and s.at - e.at <= 60)`)
}

func TestDedupeComesAfterWhereAndBeforeAJoin(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	pipeline := w.withTopics(`
streams:
  - {name: ord, topic: $orders, event_time: at, where: ord.ref > 0, dedupe: {key: ord.id, within: 1h}}
  - {name: payment, topic: $payments, event_time: at, dedupe: {key: [payment.id, payment.ref], within: 1h},
     join: {key: {ref: ord.id}, within: 1h}}
output: {table: fact, columns: {ord: ord.id, payment: payment.id}}`)
	w.add("orders", "values (0, 1, 0, 0, 0), (0, 1, 1, 1, 0), (0, 1, 1, 2, 0), (0, 11, 1, 3, 0)")
	w.add("payments", "values (0, 11, 1, 5, 0), (0, 1, 11, 6, 0)")
	w.runToEnd(pipeline)
	w.add("payments", "values (0, 11, 1, 7, 0), (0, 12, 1, 8, 0)")
	w.runToEnd(pipeline)
	w.want(pairs, "1|11;1|12;11|1")
}

func TestRedeliveredChangesDoNotUndoLaterOnes(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int primary key, v int)")
	pipeline := `
streams:
  - {name: c, topic: $TOPIC, envelope: debezium, dedupe: {key: [c.id, c.v], within: 1h}}
output: {table: fact, upsert_key: [id], columns: {id: c.id, v: c.v}}`
	change := func(op string, id, v int) *kgo.Record {
		image := map[string]string{"c": "after", "u": "after", "d": "before"}[op]
		value := fmt.Appendf(nil, `{"op": %q, %q: {"id": %d, "v": %d}}`, op, image, id, v)
		return &kgo.Record{Key: fmt.Appendf(nil, `{"id": %d}`, id), Value: value}
	}
	w.kafka.Produce(t, w.topic,
		change("c", 1, 1), change("u", 1, 2), change("c", 1, 1),
		change("c", 2, 1), change("d", 2, 1), change("c", 2, 2), change("d", 2, 1),
		change("c", 3, 1), change("d", 3, 1))
	w.runToEnd(pipeline).awaitLog("has a value of the row")
	w.want("select id, v from fact order by 1", "1|2;2|2")

	w.name += "-by-row"
	w.runToEnd(strings.Replace(pipeline, "[c.id, c.v]", "c.id", 1)).awaitLog("later changes are skipped as repeats")
}

func TestARedeliveredDeleteLosesNoRow(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int primary key, v int)")
	const byChange = "event_time: _source.ts_ms, times: {_source.ts_ms: epoch_ms}"
	const pipeline = `
streams: [{name: c, topic: $TOPIC, envelope: debezium, ` + byChange + `,
  dedupe: {key: [c.id, c._source.lsn], within: 1h}}]
output: {table: fact, upsert_key: [id], columns: {id: c.id, v: c.v}}`
	for keys, fault := range map[string]string{
		"event_time: at":     "cannot go by a column of the row",
		"tombstones: delete": `cannot go with "tombstones: delete"`,
	} {
		_, err := w.pipeline(strings.Replace(pipeline, byChange, keys, 1)).Check(t.Context())
		wantOneFault(t, err, fault)
	}

	change := func(hour int, event string) string {
		return fmt.Sprintf(`{%s, "source": {"lsn": %d, "ts_ms": %d}}`, event, hour, 1767225600000+hour*3600_000)
	}
	deleted := change(2, `"op": "d", "before": {"id": 1}`)
	inserted := change(10, `"op": "c", "after": {"id": 1, "v": 2}`)
	w.produce(0, change(1, `"op": "c", "after": {"id": 1, "v": 1}`), deleted, deleted, inserted, deleted, inserted)
	w.runToEnd(pipeline)
	w.want("select id, v from fact", "1|2")
	w.want("select reason, kafka_offset from enrichd.dead_letters", "late|4")
}

func TestFlatChangesAreDedupedByTheirSource(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int primary key, v int)")
	const (
		deleted  = `{"id": 1, "__deleted": "true", "__lsn": 2, "__source_ts_ms": 1767225600002}`
		inserted = `{"id": 1, "v": 2, "__lsn": 3, "__source_ts_ms": 1767225600003}`
	)
	w.produce(0, deleted, inserted, deleted, inserted)
	w.runToEnd(`
streams: [{name: c, topic: $TOPIC, envelope: debezium-flat, dedupe: {key: [c.id, c.__lsn], within: 1h},
  event_time: __source_ts_ms, times: {__source_ts_ms: epoch_ms}}]
output: {table: fact, upsert_key: [id], columns: {id: c.id, v: c.v}}`)
	w.want("select id, v from fact", "1|2")
	w.want("select count(*) from enrichd.dead_letters", "0")
}

func TestAReplayWarnsThatItLoadsRepeats(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, clicks)
	w.produce(0, click(1, "1", 1000), click(2, "2", 100))
	in := w.start(clickPipeline(byKey, ""))
	w.await("select reason from enrichd.dead_letters", "late")
	in.wantReplay("{}", 1, 0)
	in.awaitLog("dedupe does not judge replayed records")
}

func TestRemovingDedupeSpeaksOfNoJoin(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, clicks)
	w.produce(0, click(1, "1", 100))
	w.runToEnd(clickPipeline(byKey, ""))
	without := w.pipeline(strings.Replace(clickPipeline(byKey, ""), ", dedupe: {"+byKey+"}", "", 1))
	_, err := without.Check(t.Context())
	wantOneFault(t, err, "forget the keys seen so far")
	var out strings.Builder
	w.must(without.Offsets(t.Context(), enrich.Offsets{DropWindows: true}, &out))
	if !strings.Contains(out.String(), "Dedupe forgets") || strings.Contains(out.String(), "join") {
		t.Errorf("got %s", &out)
	}
}

func TestAWaitingRecordIsNoRepeatOfItself(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, clicks+"create table kinds (k text primary key)")
	w.produce(0, click(1, "7", 100), click(2, "7", 101))
	w.start(clickPipeline(byKey, "lookups: [{name: kind, table: kinds, key: {k: e.k}, wait: 1h}]"))
	w.await("select count(*) from enrichd.waiting", "1")
	w.query("insert into kinds values ('7')")
	w.await(clicksIn, "1")
}

func TestDedupeStopsOnlyIfItNeedsWhatRetentionHasDeleted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, clicks)
	pipeline := clickPipeline(byKey, "")
	w.produce(0, click(1, "1", 100))
	w.runToEnd(pipeline)
	w.deleteBefore(1)
	w.produce(0, click(2, "1", 1000), click(3, "2", 1000))
	w.runToEnd(pipeline)
	w.want(clicksIn, "1;2;3")

	w.deleteBefore(2)
	w.produce(0, click(4, "2", 1001))
	w.runToEnd(pipeline)
	w.produce(0, click(5, "1", 1002))
	err := w.launch(pipeline, enrich.Options{UntilEnd: true}).wait()
	w.want(clicksIn, "1;2;3")
	w.followAdvice(pipeline, err, "retention has deleted offsets 1 to 1, and dedupe needs them")
	w.runToEnd(pipeline)
	w.want(clicksIn, "1;2;3;5")
}

func TestAChangedDedupeIsRefusedAndAMoveBackLoadsAgain(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, clicks)
	w.produce(0, click(1, "1", 100), click(2, "1", 101))
	w.runToEnd(clickPipeline(byKey, ""))
	longer := clickPipeline("key: e.k, within: 2m", "")
	w.followAdvice(longer, w.launch(longer, enrich.Options{UntilEnd: true}).wait(), "dedupe no longer fit")
	w.runToEnd(longer).awaitLog("dedupe has no stored state")
	w.offsets(longer, enrich.Offsets{To: "earliest"})
	w.runToEnd(longer)
	w.want(clicksIn, "1;1")
}

func TestAKeyOfDedupeInTwoPartitionsIsRefused(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, clicks)
	pipeline := clickPipeline(byKey, "")
	const evidence = `the key "7" is in partition 0`
	w.produce(0, click(1, "7", 100))
	in := w.start(pipeline)
	w.produce(1, click(2, "7", 100))
	wantOneFault(t, in.wait(), evidence)
	wantOneFault(t, w.launch(pipeline, enrich.Options{}).wait(), evidence)

	w.name += "-apart"
	w.runToEnd(clickPipeline("key: [e.k, e._partition], within: 1m", ""))
}

func TestAPreviewSkipsRepeats(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, clicks)
	lines := strings.Join([]string{click(1, "7", 100), click(2, "7", 101), click(3, "8", 102)}, "\n")
	var rows strings.Builder
	preview := enrich.Preview{Inputs: map[string]io.Reader{"e": strings.NewReader(lines)}, Rows: &rows}
	_, err := w.pipeline(clickPipeline(byKey, "")).Preview(t.Context(), preview)
	w.must(err)
	if got := strings.Count(rows.String(), "\n"); got != 2 || strings.Contains(rows.String(), ":2,") {
		t.Errorf("got %s, want the first and the third", rows.String())
	}
}

func TestEachTopicOfAPatternHasKeysOfItsOwn(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, clicks)
	pipeline := strings.Replace(clickPipeline(byKey, ""), "topic: $TOPIC", `topic_pattern: '$TOPIC(\.\w)?'`, 1)
	w.produce(0, click(1, "7", 100))
	w.addShop("a", 2, click(2, "7", 100), click(3, "7", 100), click(4, "8", 100))
	w.runToEnd(pipeline)

	w.deleteShop("a")
	w.addShop("a", 2, click(5, "7", 100))
	w.offsets(pipeline, enrich.Offsets{Topic: w.topic, ToOffset: new(int64(1))})
	w.produce(0, click(6, "7", 100))
	w.runToEnd(pipeline)
	w.want(clicksIn, "1;2;4;5")
}

func TestCheckWarnsOfChangesThatAreDeduplicatedByTheirDelivery(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table mirror (id int primary key)")
	for timing, warns := range map[string]bool{
		"": true,
		", event_time: _source.ts_ms, times: {_source.ts_ms: epoch_ms}": false,
	} {
		warnings, err := w.pipeline(`
streams: [{name: c, topic: $TOPIC, envelope: debezium, dedupe: {key: [c.id, c._source.lsn], within: 1h}` + timing + `}]
output: {table: mirror, upsert_key: id, columns: {id: c.id}}`).Check(t.Context())
		w.must(err)
		if got := strings.Contains(fmt.Sprint(warnings), "can remove a live row"); got != warns {
			t.Errorf("with %q the warnings are %v", timing, warnings)
		}
	}
}
