package enrich_test

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func (in *instance) hasSpilled() bool {
	_, metrics := in.get("/metrics")
	return regexp.MustCompile(`(?m)^enrichd_join_spilled_bytes_total\S* [1-9]`).MatchString(metrics)
}

func TestThreeStreamsBeyondMemorySurviveCrashes(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 2, "")
	dir := t.TempDir()
	proxy, proxied := sandboxtest.Proxy(t, w.db)
	w.warehouse = proxied
	file := w.withTopics(`
memory: 8MiB
joins: {idle: never, spill_dir: ` + dir + `}
streams:
  - {name: ord, topic: $orders, event_time: at, grace: 1m}
  - {name: payment, topic: $payments, event_time: at, grace: 1m, join: {key: {ref: ord.id}, within: 2h}}
  - name: parcel
    topic: $parcels
    event_time: at
    grace: 1m
    join: {key: {ref: payment.id}, within: {before: 0s, after: 2h}, type: left}
output: {table: fact, columns: {ord: ord.id, payment: payment.id, parcel: parcel.id, pad: ord.pad}}`)
	w.runToEnd(file)
	// The task loses its lease just after it has committed results that are in the ledger only.
	w.query(`create sequence entries;
		create function fence() returns trigger language plpgsql as $$ begin
			if nextval('entries') in (1, 3, 6) then update enrichd.checkpoints set epoch = epoch + 1; end if;
			return null;
		end $$;
		create trigger fence after insert on enrichd.ledgers for each row execute function fence()`)
	add := func(first, last int) {
		series := fmt.Sprintf(" from generate_series(%d, %d) i", first, last)
		w.add("orders", "select i % 2, i, 0, i - i * 7 % 50, 1500"+series)
		w.add("payments", "select i % 2, i, i - i * 7919 % 8000, i - i * 11 % 50, 0"+series)
		w.add("parcels", "select i % 2, i, i - i * 31 % 3000, i, 0"+series)
	}

	add(1, 9000)
	lost := proxy.DropReply("enrichd.ledgers")
	in := w.start(file)
	in.awaitLog("rebuilding the state")
	w.eventually("state is on disk", in.hasSpilled)
	proxy.Cut()
	in.stop()
	add(9001, 14000)
	w.runToEnd(file)
	for table := range w.topics {
		w.add(table, "values (0, 0, -1, 1e6, 0), (1, 0, -1, 1e6, 0)") // closes the windows
	}
	w.runToEnd(file)
	w.runToEnd(file)

	w.wantSame("select ord, payment, parcel, length(pad) from fact", `select o.id, y.id, c.id, length(o.pad) from orders o
		join payments y on y.ref = o.id and y.at between o.at - interval '2h' and o.at + interval '2h'
		left join parcels c on c.ref = y.id and c.at between o.at and o.at + interval '2h'`)
	w.want(joinLetters, "")
	w.want("select is_called, (select count(*) from enrichd.ledgers) from entries", "t|0")
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left on disk: %v", left)
	}
	if !lost.Fired() {
		t.Error("no reply was lost")
	}
}

func TestASecondInstanceStandsByAndTakesOver(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 2, "")
	file := w.paid("within: 1h", "")
	first := w.start(file)
	w.add("orders", "select i % 2, i, 0, i, 5 from generate_series(1, 100) i")
	second := w.launch(file, enrich.Options{})
	second.awaitLog("standing by")
	w.add("payments", "select i % 2, i, i, i, 0 from generate_series(1, 50) i")
	w.await(count, "50")
	w.await("select sum(next_offset), max(epoch) from enrichd.checkpoints", "150|1")
	first.stop()
	w.add("payments", "select i % 2, i, i, i, 0 from generate_series(51, 100) i")
	w.await(count, "100")
	second.stop()
	w.wantPaid()
}

func TestAJoinTakesInAnAddedPartition(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	in := w.start(w.paid("within: 1h", ""))
	w.add("orders", "values (0, 1, 0, 0, 0), (0, 2, 0, 1, 0)")
	w.one("payments", 1, 1, 5)
	w.await(pairs, "1|1")
	added, err := w.kafka.Admin(t).CreatePartitions(t.Context(), 1, w.topics["payments"])
	w.must(cmp.Or(err, added.Error()))
	w.of("payments").awaitPartitions(2)
	w.add("payments", "values (1, 2, 2, 6, 0)")
	w.await(count, "2")
	in.stop()
	w.wantPaid()
}

func TestUntilEndFinishesARebuildThatGoesPastTheEnd(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	file := w.paid("within: 1h", "")
	w.one("payments", 1, 1, 0)
	w.runToEnd(file)
	w.one("orders", 1, 0, 0)
	w.query(`create sequence claims;
		create function hold() returns trigger language plpgsql as $$ begin raise 'claim %', nextval('claims'); end $$;
		create trigger hold before update on enrichd.checkpoints execute function hold()`)
	in := w.launch(file, enrich.Options{UntilEnd: true})
	w.await("select is_called from claims", "t")
	// As if another instance had meanwhile read one more order, and crashed before it produced any result.
	w.one("orders", 2, 0, 0)
	w.query(`drop function hold cascade; update enrichd.joins set state = jsonb_set(state, '{tracks,0,read,offset}', '2');
		update enrichd.checkpoints set next_offset = 2 where topic = '` + w.topic + "'")
	w.must(in.wait())
	w.wantPaid()
}

func TestAJoinThatCannotBeRebuiltIsRefused(t *testing.T) {
	t.Parallel()
	for cause, spoil := range map[string]func(w trade) (within string){
		"no longer fit the checkpoint": func(trade) string { return "2h" },
		"has been moved from 1 to 0": func(w trade) string {
			w.query("update enrichd.checkpoints set next_offset = 0 where topic = '" + w.topics["payments"] + "'")
			return "1h"
		},
		"deleted offsets 0 to 0": func(w trade) string {
			w.deleteBefore(1)
			return "1h"
		},
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			w := newTrade(t, 1, "")
			w.one("orders", 1, 0, 0)
			w.one("payments", 1, 1, 0)
			w.runToEnd(w.paid("within: 1h", ""))
			file := w.paid("within: "+spoil(w), "")
			w.one("orders", 2, 0, 0)
			w.one("payments", 2, 2, 0)
			err := w.launch(file, enrich.Options{UntilEnd: true}).wait()
			w.want(pairs, "1|1")
			w.followAdvice(file, err, cause)
			w.runToEnd(file)
			w.wantPaid()
		})
	}
}

func TestARebuildNeedsNothingFromBeforeTheWindow(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	file := w.paid("within: 1h", "")
	w.add("orders", "values (0, 1, 0, 0, 0), (0, 2, 0, 864000, 0)")
	w.add("payments", "values (0, 1, 1, 0, 0), (0, 2, 2, 864000, 0)")
	w.runToEnd(file)
	w.of("orders").deleteBefore(1)
	w.of("payments").deleteBefore(1)
	w.one("payments", 3, 2, 864001)
	w.runToEnd(file)
	w.wantPaid()
}

func TestRetentionMustCoverTheWindow(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, tradeSchema, "retention.ms=600000").trade(1)
	err := w.launch(w.paid("within: 1h", ""), enrich.Options{}).wait()
	wantOneFault(t, err, "raise retention.ms")
	anHour := []kadm.AlterConfig{{Name: "retention.ms", Value: new("3600000")}}
	altered, err := w.kafka.Admin(t).AlterTopicConfigs(t.Context(), anHour, w.topic)
	w.must(err)
	w.must(altered[0].Err)
	w.one("orders", 1, 0, 0)
	w.one("payments", 1, 1, 0)
	w.runToEnd(w.paid("within: 1h", ""))
	w.wantPaid()
}

const ordersBeyondMemory = "select 0, i, 0, i / 10, 2000 from generate_series(1, 5000) i"

func TestAFailureOfTheSpillFolderLosesNothing(t *testing.T) {
	t.Parallel()
	for _, cause := range []string{"writing join state to disk", "join state on disk is damaged"} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			w := newTrade(t, 1, "")
			parent := filepath.Join(t.TempDir(), "parent")
			file := w.paid("within: 1h", "memory: 8MiB\njoins: {spill_dir: "+parent+"/spill}")
			in := w.start(file)
			if strings.HasPrefix(cause, "writing") {
				w.must(os.WriteFile(parent, nil, 0o600))
				w.add("orders", ordersBeyondMemory)
			} else {
				w.add("orders", ordersBeyondMemory)
				w.await(sumOfOffsets, "5000")
				w.eventually("state is on disk", in.hasSpilled)
				runs, _ := filepath.Glob(parent + "/spill/*/*.run")
				for _, run := range runs {
					w.must(os.Truncate(run, 100))
				}
			}
			w.add("payments", "select 0, i, 5 * i, 500, 0 from generate_series(1, 1000) i")
			err := in.wait()
			wantError(t, err, cause)
			wantError(t, err, "Nothing is lost: see to joins.spill_dir")
			w.must(os.RemoveAll(parent))
			w.runToEnd(file)
			w.wantPaid()
		})
	}
}

func TestResultsOnDiskComeOutWhileInputGoesOn(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	w.add("orders", ordersBeyondMemory)
	in := w.start(w.paid("within: 1h", "memory: 8MiB\njoins: {max_delay: 500ms, spill_dir: "+t.TempDir()+"}"))
	w.await(sumOfOffsets, "5000")
	w.eventually("state is on disk", in.hasSpilled)
	w.add("payments", "select 0, i, i, 500, 0 from generate_series(1, 100) i")
	w.eventually("the results are there", func() bool {
		w.of("payments").produce(0, `{"id": 0, "ref": 0, "at": "2024-01-01T00:10:00Z"}`)
		return in.Progress().Rows == 100
	})
	in.stop()
	w.wantPaid()
}
