package enrich_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
	"github.com/enrichd/enrichd/migrations"
)

// What a release has stored must open in every later one. So neither a sum here nor testdata/format1.sql ever
// changes: a new migration gets another sum, and a new form another file.

func TestReleasedMigrationsStayAsTheyAre(t *testing.T) {
	for name, want := range map[string]string{
		"00001_schema.sql": "30b4d0b8a04fc58f3913e816aba7a6ff0e5aa7c167ec9627f0ed3bf58b647da2",
	} {
		sql, err := migrations.FS.ReadFile(name)
		if got := fmt.Sprintf("%x", sha256.Sum256(sql)); err != nil || got != want {
			t.Errorf("%s has the SHA-256 %s (error %v); put the change in a new migration", name, got, err)
		}
	}
}

const (
	format1Tables = `create table items (id int primary key, label text); insert into items values (1, 'one');
		alter table fact add label text, add signature bytea`
	format1Pipeline = `
streams:
  - {name: ord, topic: $orders, event_time: at, grace: 0s}
  - {name: payment, topic: $payments, event_time: at, grace: 0s, join: {key: {ref: ord.id}, within: 1h}}
joins: {idle: never}
lookups: [{name: item, table: items, key: {id: ord.item}, wait: 1h}]
output:
  table: fact
  columns: {ord: ord.id, payment: payment.id, label: item.label, signature: payment._headers.signature}`
)

// sell produces an order and its payment, whose id is 10 more.
func (w trade) sell(id, item int, at string) {
	w.t.Helper()
	for topic, fields := range map[string]string{
		"orders":   fmt.Sprintf(`"id":%d,"item":%d`, id, item),
		"payments": fmt.Sprintf(`"id":%d,"ref":%d`, id+10, id),
	} {
		w.kafka.Produce(w.t, w.topics[topic], &kgo.Record{
			Key:     []byte{0xfe, byte(id)},
			Value:   fmt.Appendf(nil, `{%s,"at":"2024-01-01T%s:00Z"}`, fields, at),
			Headers: []kgo.RecordHeader{{Key: "signature", Value: []byte{0, 0xff, byte(id)}}},
		})
	}
}

// openFirstRelease fills the warehouse with a file's rows, on the first version of the schema.
func (w trade) openFirstRelease(name string) {
	w.t.Helper()
	schema, err := migrations.FS.ReadFile("00001_schema.sql")
	w.must(err)
	stored, err := os.ReadFile(name)
	w.must(err)
	rows := w.withTopics(strings.ReplaceAll(string(stored), "$pipeline", w.name))
	sandboxtest.Exec(w.t, w.db, "create schema enrichd;\n"+string(schema)+rows)
}

// newFormat1 returns a warehouse as the first release has left it, and the topics that it had read.
func newFormat1(t *testing.T) (w trade, pipeline string) {
	t.Helper()
	w = newTrade(t, 1, format1Tables)
	w.openFirstRelease("testdata/format1.sql")
	w.sell(1, 1, "00:00")
	w.sell(2, 1, "10:00")
	w.sell(3, 1, "10:01")
	w.sell(4, 7, "10:02")
	w.sell(5, 1, "10:03")
	w.sell(6, 1, "10:04")
	return w, w.withTopics(format1Pipeline)
}

func TestFormat1Opens(t *testing.T) {
	t.Parallel()
	w, pipeline := newFormat1(t)
	w.sell(7, 1, "10:05")
	// The order of this payment is from before the settled point.
	w.of("payments").produce(0, `{"id":22,"ref":2,"at":"2024-01-01T10:06:00Z"}`)
	const waiting = "select id, lookup, lookup_key, due from enrichd.waiting"
	before := w.query(waiting)
	in := w.start(pipeline)
	w.await(pairs, "1|11;2|12;2|22;3|13;6|16;7|17")
	w.want(waiting, before)

	w.query("insert into items values (7, 'seven')")
	w.await(countWaiting, "0")
	in.wantReplay("", 1, 0)
	w.await(countWaiting, "0")
	in.stop()
	w.want(pairs, "1|11;2|12;2|22;3|13;4|14;5|15;6|16;7|17")
	w.want("select label, encode(signature, 'hex') from fact where ord in (4, 5) order by ord", "seven|00ff04;one|00ff05")
	w.want(joinLetters, "")
	w.want("select state -> 'version' from enrichd.joins", "2")
}

func TestANewerJoinStateAsksForAnUpgrade(t *testing.T) {
	t.Parallel()
	const newer = `update enrichd.joins set state = state || '{"version": 3, "tracks": "other"}';`
	const newLedger = `insert into enrichd.ledgers (pipeline, task, results, entry)
		select pipeline, task, 1, '\xff' from enrichd.joins;`
	for name, c := range map[string]struct {
		running bool
		sql     string
	}{
		"at the start":      {false, newer},
		"on taking over":    {true, newer},
		"with a new ledger": {true, newer + newLedger},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, pipeline := newFormat1(t)
			var in *instance
			if c.running {
				in = w.start(pipeline)
				w.await("select count(*) from enrichd.ledgers", "0")
				w.query("update enrichd.checkpoints set epoch = epoch + 1;" + c.sql)
				w.sell(7, 1, "10:05") // its commit finds that the task was taken over
			} else {
				w.query(c.sql)
				in = w.launch(pipeline, enrich.Options{})
			}
			err := in.wait()
			wantError(t, err, "version 3, newer than this enrichd knows (2); upgrade enrichd")
			if strings.Contains(fmt.Sprint(err), "DELETE") {
				t.Errorf("it advises to drop the state: %v", err)
			}
		})
	}
}

func TestStoredResultsAreNotDecodedAsOtherStreams(t *testing.T) {
	t.Parallel()
	for _, parcels := range []string{"$parcels", "$payments"} {
		t.Run(parcels[1:], func(t *testing.T) {
			t.Parallel()
			w := newTrade(t, 1, "create table items (id int primary key)")
			w.one("orders", 1, 0, 0)
			w.of("payments").produce(0, `{"id":2,"paid":1}`, `{"id":3,"sent":1}`)
			w.of("parcels").produce(0, `{"id":3,"sent":1}`)
			payment := "{name: payment, topic: $payments, join: {key: {paid: ord.id}, within: 1h}}"
			parcel := "{name: parcel, topic: " + parcels + ", join: {key: {sent: ord.id}, within: 1h}}"
			file := func(second, third string) string {
				return w.withTopics(`
streams: [{name: ord, topic: $orders}, ` + second + ", " + third + `]
lookups: [{name: item, table: items, key: {id: ord.id}, wait: 1h}]
output: {table: fact, columns: {ord: item.id, payment: payment.id, parcel: parcel.id}}`)
			}
			w.runToEnd(file(payment, parcel))
			w.query("insert into items values (1); delete from enrichd.joins")
			w.runToEnd(file(parcel, payment))
			w.want("table fact", "")
			w.want(`select reason, joined -> 0 ->> 'stream', joined -> 1 ->> 'stream',
				detail ~ 'stream 2 was payment .* now parcel' from enrichd.dead_letters`, "malformed|payment|parcel|t")

			w.query("delete from enrichd.joins")
			in := w.start(strings.NewReplacer("name: parcel", "name: box", "parcel.id", "box.id").Replace(file(payment, parcel)))
			in.call("POST", "/dead-letters/replay", "")
			w.await("select ord, payment, parcel from fact", "1|2|3")
		})
	}
}

func TestFormat1LettersOfAnUpsertAreReplayedWithAWarning(t *testing.T) {
	t.Parallel()
	const warning = "from an earlier release"
	w, _ := newFormat1(t)
	w.query("delete from enrichd.joins; delete from enrichd.waiting; create table latest (id int primary key, at text)")
	w.query("update enrichd.dead_letters set joined = null")
	file := w.withTopics(`
streams: [{name: ord, topic: $orders}]
output: {table: latest, upsert_key: id, columns: {id: ord.id, at: ord.at}}`)
	warned := func() bool {
		warnings, err := w.pipeline(file).Check(t.Context())
		w.must(err)
		return strings.Contains(fmt.Sprint(warnings), warning)
	}
	if !warned() {
		t.Error("check does not warn before the migration")
	}
	in := w.start(file)
	in.awaitLog(warning)
	w.want("select max(version_id) from enrichd.migrations", "5")
	in.replayAll(1)
	w.want("select id from latest", "5")
	if warned() {
		t.Error("check warns although the letters are gone")
	}
}
