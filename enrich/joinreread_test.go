package enrich_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// A restart reads a stream join's open windows again. In these tests it decodes them otherwise than before.

// settledFile left-joins payments. It takes further columns, of which payment.due can fail to decode.
func (w trade) settledFile(columns string) string {
	return w.withTopics(`
joins: {idle: never}
streams:
  - {name: ord, topic: $orders, event_time: at, grace: 0s}
  - name: payment
    topic: $payments
    event_time: at
    grace: 0s
    times: {due: epoch_ms}
    join: {key: {ref: ord.id}, within: 1h, type: left}
output: {table: fact, columns: {ord: ord.id, payment: payment.id` + columns + `}}`)
}

func (w trade) pay(id, ref int, at, more string) {
	w.t.Helper()
	w.of("payments").produce(0, fmt.Sprintf(`{"id": %d, "ref": %d, "at": "2024-01-01T%s:00Z"%s}`, id, ref, at, more))
}

func (w trade) closeWindows() {
	w.t.Helper()
	w.one("payments", 99, 0, 864000)
}

func TestAFieldThatComesIntoUseLeavesItsRecordInTheJoin(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	w.one("orders", 1, 0, 0)
	w.pay(11, 1, "00:00", `, "due": "never"`)
	w.pay(12, 2, "00:00", `, "due": "never"`)
	w.runToEnd(w.settledFile(""))

	w.one("orders", 2, 0, 0)
	w.closeWindows()
	for range 2 {
		w.runToEnd(w.settledFile(", pad: payment.due"))
	}
	w.want(pairs, "1|11") // neither order is unmatched
	w.want("select kafka_offset, reason, detail ~ '^payment: field due.*offset 1' from enrichd.dead_letters",
		"1|bad_value|t")

	in := w.start(w.settledFile(""))
	in.wantReplay("", 1, 0)
	w.await(pairs, "1|11;2|12")
}

func TestAFieldThatGoesOutOfUseLeavesItsRecordOutOfTheJoin(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	w.pay(11, 1, "00:30", `, "due": "never"`) // once admitted, it would make the next one late
	w.pay(12, 2, "00:00", "")
	w.runToEnd(w.settledFile(", pad: payment.due"))
	w.want(joinLetters, "payment|0|bad_value")
	w.query("delete from enrichd.dead_letters") // the join does not depend on them

	w.one("orders", 2, 0, 0)
	w.closeWindows()
	w.runToEnd(w.settledFile(""))
	w.want(pairs, "2|12")
	w.want(joinLetters, "")
}

func TestARecordThatARebuildCannotJoinIsADeadLetter(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	registry := sandboxtest.Registry(t, "", "")
	id := registry.Register(w.topic+"-value", sandbox.Schema{
		Text: `{"type": "record", "name": "Order", "fields": [{"name": "id", "type": "int"}]}`,
	})
	w.registry = fmt.Sprintf(", schema_registry: {url: %q}", registry.URL())
	file := w.withTopics(`
streams:
  - {name: ord, topic: $orders, format: avro}
  - {name: payment, topic: $payments, join: {key: {ref: ord.id}, within: 1h}}
output: {table: fact, columns: {ord: ord.id, payment: payment.id}}`)
	const one = 2 // as a zig-zag varint
	w.produce(0, string(sandboxtest.Frame(id, []byte{one})))
	w.pay(11, 1, "00:00", "")
	w.runToEnd(file)

	w.registry = fmt.Sprintf(", schema_registry: {url: %q}", sandboxtest.Registry(t, "", "").URL())
	w.pay(12, 1, "00:00", "")
	w.runToEnd(file).awaitLog("has refused records of open windows")
	w.runToEnd(file)
	w.want(pairs, "1|11")
	w.want("select stream, reason, detail ~ 'schema.*in a rebuild' from enrichd.dead_letters", "ord|malformed|t")
}

// The first release lists no refused records in its state, so its dead letters stand in for that.
func TestAnUpgradeAdmitsWhatTheFirstReleaseDid(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	w.openFirstRelease("testdata/format1-refused.sql")
	w.of("orders").produce(0,
		`{"id":1,"at":"Mon, 01 Jan 2024 00:30:00 GMT"}`,
		`{"id":2,"at":"2024-01-01T00:10:00Z"}`,
		`{"id":3,"at":"2024-01-01T00:05:00Z"}`,
		`{"id":"__debezium_unavailable_value","at":"2024-01-01T00:10:00Z"}`)
	w.pay(12, 2, "00:10", "")
	w.pay(13, 3, "00:10", "")
	file := w.paid("within: 1h", "joins: {idle: never}")
	w.runToEnd(file).awaitLog("has refused records of open windows")
	w.runToEnd(file)
	w.want(pairs, "2|12")
	w.want(joinLetters, "ord|0|bad_value;ord|2|late;ord|3|bad_value")
}

func TestASelfJoinWithoutItsStateRepeatsNothing(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 2, "")
	file := strings.ReplaceAll(w.paid("within: 1h", "memory: 8MiB\nlatency: 10ms"), w.topics["payments"], w.topic)
	w.add("orders", "select i % 2, i, i # 1, i / 100, 500 from generate_series(0, 3999) i")
	// After each commit, what would be read again if the state were deleted just then.
	w.query(`create table behind (records bigint);
		create function note() returns trigger language plpgsql as $$ begin
			insert into behind select (track #>> '{read,offset}')::bigint - next_offset
			from jsonb_array_elements(new.state -> 'tracks') track
			join enrichd.checkpoints on kafka_partition = (track -> 'partition')::int;
			return null;
		end $$`)
	w.runToEnd(strings.Replace(file, "grace: 0s", "start: latest", 2))
	w.query(`delete from enrichd.joins; delete from enrichd.checkpoints;
		create trigger note after insert or update on enrichd.joins for each row execute function note()`)
	if log := w.runToEnd(file).log.String(); strings.Contains(log, "no stored state") {
		t.Errorf("a first run warns: %s", log)
	}
	w.want("select max(records), min(records) < 0 from behind", "0|t")

	w.query("delete from enrichd.joins")
	w.add("orders", "values (0, 4000, 4001, 40, 0), (1, 4001, 4000, 40, 0)")
	w.runToEnd(file).awaitLog("the stream join has no stored state")
	w.query("insert into payments table orders")
	w.wantPaid()
}

func TestAJoinGoesOnOnceNaNIsRead(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	file := w.settledFile(", pad: payment.score")
	w.pay(11, 1, "00:30", `, "score": NaN`)
	w.pay(12, 2, "00:00", `, "score": 5`)
	w.runToEnd(file)

	w.pay(13, 2, "00:00", `, "score": NaN`)
	w.one("orders", 2, 0, 0)
	w.runToEnd(strings.Replace(file, "times:", "nan: as_null\n    times:", 1))
	w.want("select ord, payment, pad from fact order by 2", "2|12|5;2|13|NULL")
	w.want(joinLetters, "payment|0|malformed")
}
