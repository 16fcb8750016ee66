package enrich_test

import (
	"fmt"
	"log/slog"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

const checkpoints = "select next_offset from enrichd.checkpoints order by topic, kafka_partition"

func (w *world) tryOffsets(yaml string, o enrich.Offsets) (string, error) {
	w.t.Helper()
	var out strings.Builder
	err := w.pipeline(yaml).Offsets(w.t.Context(), o, &out)
	w.t.Log("\n" + out.String())
	return out.String(), err
}

// offsets shows or moves the checkpoints. The report must match each pattern.
func (w *world) offsets(yaml string, o enrich.Offsets, patterns ...string) {
	w.t.Helper()
	report, err := w.tryOffsets(yaml, o)
	w.must(err)
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(report) {
			w.t.Errorf("the report lacks %s", pattern)
		}
	}
}

func (w *world) recreateTopic(partitions int) {
	w.t.Helper()
	admin := w.kafka.Admin(w.t)
	_, err := admin.DeleteTopic(w.t.Context(), w.topic)
	w.must(err)
	_, err = admin.CreateTopic(w.t.Context(), int32(partitions), -1, nil, w.topic)
	w.must(err)
	w.awaitPartitions(partitions)
}

func TestOffsetsAreShownAndMoved(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, shop)
	early := hoursAgo(5).UTC()
	w.produceAt(0, early, sale(1, 1))
	w.produceAt(0, hoursAgo(1), sale(2, 1))
	w.produceAt(1, early, sale(3, 1))
	w.offsets(plainShop, enrich.Offsets{}, ` 0 +- +2 +`+early.Format(time.RFC3339)+` .* would start at 0$`)
	w.want("select to_regnamespace('enrichd')", "NULL")
	w.runToEnd(plainShop)
	w.offsets(plainShop, enrich.Offsets{}, ` 1 +1 +0 +`+early.Format(time.RFC3339))

	w.offsets(plainShop, enrich.Offsets{To: config.Earliest, DryRun: true}, `^3 records will be loaded again`)
	w.want(checkpoints, "2;1")
	w.offsets(plainShop, enrich.Offsets{To: "2h"}, `^1 record will be loaded again`, `^Moved 1 checkpoint`)
	w.want("select leader_epoch is null from enrichd.checkpoints order by kafka_partition", "t;f")
	w.runToEnd(plainShop)
	w.want(ids, "1;2;2;3")

	w.produce(0, sale(4, 1))
	w.produce(1, sale(5, 1), sale(6, 1))
	w.offsets(plainShop, enrich.Offsets{To: config.Latest, Partitions: []int32{1}}, `^2 records will be skipped`)
	w.runToEnd(plainShop)
	w.want(ids, "1;2;2;3;4")

	for text, o := range map[string]enrich.Offsets{
		"does not read a topic": {To: config.Earliest, Topic: "other"},
		"no partition 2":        {To: config.Earliest, Partitions: []int32{0, 2}},
		"one partition":         {ToOffset: new(int64(0))},
		"0 to 3, not from 4":    {ToOffset: new(int64(4)), Partitions: []int32{0}},
	} {
		_, err := w.tryOffsets(plainShop, o)
		wantError(t, err, text)
	}

	// The schema of an earlier release can be looked at.
	w.query("alter table enrichd.checkpoints drop leader_epoch, drop leader_epoch_offset")
	w.offsets(plainShop, enrich.Offsets{}, ` 0 +3 +0 `, ` 1 +3 +0 `)
}

func TestAMoveBeforeTheFirstRunLeavesOtherPartitionsToStart(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, shop)
	latest := shopPipeline("start: latest", "")
	w.produceRows(sales(1, 4, 2))
	w.offsets(latest, enrich.Offsets{To: config.Earliest, Partitions: []int32{1}})
	w.runToEnd(latest)
	w.want(ids, "1;3")
}

func TestExpiredPartitionsMoveAlone(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, shop)
	w.produceRows(sales(1, 2, 2))
	w.runToEnd(plainShop)
	w.produce(0, sale(3, 1), sale(4, 1))
	w.deleteBefore(2)
	w.offsets(plainShop, enrich.Offsets{}, `offsets 1 to 1 were deleted`)
	w.followAdvice(plainShop, w.launch(plainShop, enrich.Options{}).wait(), "were deleted")
	w.runToEnd(plainShop)
	w.want(ids, "1;2;4")
}

func TestAMoveIsRefusedWhileAnInstanceRuns(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	w.produce(0, sale(1, 1))
	in := w.start(plainShop)
	w.await(ids, "1")
	_, err := w.tryOffsets(plainShop, enrich.Offsets{To: config.Earliest})
	wantError(t, err, "is running")
	w.offsets(plainShop, enrich.Offsets{}, ` 0 +1 +0 `)
	in.stop()
	w.want(ids, "1")

	// What a crash leaves behind, shortly before it expires.
	w.query(fmt.Sprintf("insert into enrichd.members values ('%s', 'crashed', '{}', now() - interval '8s')", w.name))
	w.offsets(plainShop, enrich.Offsets{To: config.Earliest})
	w.want(checkpoints, "0")
}

func TestAMoveFencesAFrozenInstance(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	w.produce(0, sale(1, 1))
	w.runToEnd(plainShop)
	db, err := store.Open(w.db, w.name, store.Options{Log: slog.New(slog.DiscardHandler)})
	w.must(err)
	defer db.Close()
	lease, err := db.Claim(t.Context(), store.Checkpoint{Partition: kafka.Partition{Topic: w.topic}})
	w.must(err)

	w.offsets(plainShop, enrich.Offsets{To: config.Latest}, "No checkpoint had to move") // so only the epoch can tell
	chunk := &store.Chunk{Progress: store.Progress{Lease: lease, Next: []int64{7}}}
	w.must(db.Commit(t.Context(), []*store.Chunk{chunk}, nil))
	w.want(checkpoints, "1")
}

func TestAWaitingRecordIsLoadedOnceAfterAMove(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	file := shopPipeline("", "wait: 1h")
	w.produce(0, sale(1, 3), sale(2, 3), "not JSON")
	w.runToEnd(file)
	w.offsets(file, enrich.Offsets{ToOffset: new(int64(1))}, `^1 waiting record will`, `have 1 dead letter\.`)
	w.query("insert into products values (3, 'oat')")
	w.runToEnd(file)
	w.want(ids, "1;2")
}

func TestWaitingRecordsOutliveTheirTopic(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3, shop)
	file := shopPipeline("", "wait: 1h")
	w.produce(0, sale(1, 3))
	w.runToEnd(file)
	w.recreateTopic(2)
	w.produce(0, sale(2, 1))
	_, err := w.tryOffsets(file, enrich.Offsets{To: config.Earliest, Partitions: []int32{0}})
	wantError(t, err, "all of its partitions must move")
	w.offsets(file, enrich.Offsets{To: config.Earliest}, "created anew")
	w.want(checkpoints, "0;0")
	w.runToEnd(file)

	// Another record now has the offset of the one that waits.
	w.offsets(file, enrich.Offsets{To: config.Earliest})
	w.query("truncate fact; insert into products values (3, 'oat')")
	w.runToEnd(file)
	w.want(ids, "1;2")
}

const (
	stockSchema = "create table stock (id int primary key, qty int constraint small check (qty < 100))"
	stockFile   = `
streams: [{name: s, topic: $TOPIC}]
output: {table: stock, upsert_key: [id], columns: {id: s.id, qty: s.qty}}`
)

func TestAMoveKeepsTheNotedChangesTrue(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, stockSchema)
	const noted = "select c.kafka_offset, d.changes_known from enrichd.changes c, enrichd.dead_letters d"
	w.produce(0, `{"id": 1, "qty": 500}`)
	w.runToEnd(stockFile)
	w.produce(0, `{"id": 1, "qty": 1}`, `{"id": 1, "qty": 2}`, `{"id": 1, "qty": 3}`)
	w.runToEnd(stockFile)
	w.offsets(stockFile, enrich.Offsets{ToOffset: new(int64(2))})
	w.want(noted, "1|t") // after the letter, and before what is read again
	w.runToEnd(stockFile)
	w.want(noted, "3|t")

	w.recreateTopic(1)
	w.offsets(stockFile, enrich.Offsets{To: config.Earliest}, "can undo")
	w.want("select count(*) from enrichd.changes", "0")
	w.want("select changes_known from enrichd.dead_letters", "f")
}

func TestALetterUndoesNothingAfterAMoveBackAndForth(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, stockSchema)
	const noted = "select c.kafka_offset, d.changes_known from enrichd.changes c, enrichd.dead_letters d"
	w.produce(0, `{"id": 1, "qty": 0}`, `{"id": 1, "qty": 500}`, `{"id": 1, "qty": 1}`, `{"id": 1, "qty": 2}`)
	w.runToEnd(stockFile)
	w.offsets(stockFile, enrich.Offsets{ToOffset: new(int64(1))})
	w.offsets(stockFile, enrich.Offsets{To: config.Earliest})
	w.offsets(stockFile, enrich.Offsets{ToOffset: new(int64(3))})
	w.want(noted, "2|t") // after the letter, and before what is read again
	w.offsets(stockFile, enrich.Offsets{To: config.Latest})
	w.want(noted, "3|t")

	w.query("alter table stock drop constraint small")
	w.start(stockFile).wantReplay(`{"reason": "rejected"}`, 1, 0)
	w.await("select count(*) from enrichd.waiting", "0")
	w.want("select qty from stock", "2")
}

func TestAJoinIsReadAgainWhole(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 2, "create table items (id int primary key); insert into items values (0)")
	file := w.paid("within: 1h", "lookups: [{name: item, table: items, key: {id: ord.ref}, wait: 1h}]")
	w.add("orders", "select i % 2, i, i % 2, i, 0 from generate_series(1, 20) i")
	w.add("payments", "select i % 2, i, i, i, 0 from generate_series(1, 10) i")
	w.runToEnd(file)
	w.offsets(file, enrich.Offsets{To: config.Earliest}, "drops the open windows of 1 task", "^5 waiting records")
	w.query("truncate fact; insert into items values (1)")
	w.runToEnd(file)
	w.wantPaid()

	// A move that changes nothing leaves the windows open.
	w.offsets(file, enrich.Offsets{To: config.Latest})
	w.add("payments", "select i % 2, i, i, i, 0 from generate_series(11, 20) i")
	w.runToEnd(file)
	w.wantPaid()
}

func TestAMoveLeavesTheWindowsOfOtherTasks(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 2, "")
	file := w.paid("within: 1h", "joins: {co_partitioned: true}")
	w.add("orders", "values (0, 2, 0, 0, 0), (1, 1, 0, 0, 0)")
	w.runToEnd(file)
	w.offsets(file, enrich.Offsets{To: config.Earliest, Partitions: []int32{0}}, "of 1 task")
	w.add("payments", "values (0, 2, 2, 0, 0), (1, 1, 1, 0, 0)")
	w.runToEnd(file)
	w.wantPaid()
}

func TestOldDeadLettersAreDeleted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, stockSchema)
	file := stockFile + "\ndead_letters: {keep: 30d}"
	var records []*kgo.Record
	for range 2500 {
		records = append(records, kgo.StringRecord("not JSON"))
	}
	w.kafka.Produce(t, w.topic, records...)
	w.produce(0, `{"id": 1, "qty": 500}`, `{"id": 2, "qty": 1}`)
	w.runToEnd(file)
	w.query(`update enrichd.dead_letters set created_at = now() - interval '29 days';
		update enrichd.dead_letters set created_at = now() - interval '31 days' where reason = 'malformed';
		update enrichd.dead_letters set pipeline = 'another' where kafka_offset = 0`)
	w.runToEnd(stockFile)
	w.want(countLetters, "2501")
	w.runToEnd(file)
	w.want(letters, "0|malformed;2500|rejected")
	w.want("select count(*) from enrichd.changes", "1")

	soon := stockFile + "\ndead_letters: {keep: 1s}"
	w.start(soon)
	w.launch(soon, enrich.Options{})
	w.produce(0, "not JSON", `{"id": 3, "qty": 1}`)
	w.await(checkpoints, "2504")
	w.await(letters, "0|malformed")
	w.await("select count(*) from enrichd.changes", "0")
}

func TestKeepSparesTheLettersThatARebuildGoesBy(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	file := w.paid("within: 1h", "dead_letters: {keep: 1d}")
	w.one("orders", 1, 0, 0)
	w.produce(0, "not JSON", "not JSON")
	w.runToEnd(file)
	// As if the state had no room to list the first.
	w.query(`update enrichd.joins set state = jsonb_set(state, '{tracks,0,listed_from}', '2');
		update enrichd.dead_letters set created_at = now() - interval '2d'`)
	w.runToEnd(file)
	w.want(letters, "1|malformed")
}
