package enrich_test

import (
	"fmt"
	"strings"
	"testing"
)

// A trade is a world with a topic each for orders, payments and parcels, and tables that hold the same records.
type trade struct {
	*world
	topics map[string]string // by table
}

const tradeSchema = `
	create table orders (p int, id int, ref int, at timestamptz, pad text);
	create table payments (like orders); create table parcels (like orders);
	create table fact (ord int, payment int, parcel int, pad text);`

func newTrade(t *testing.T, partitions int, sql string) trade {
	t.Helper()
	return newWorld(t, partitions, tradeSchema+sql).trade(partitions)
}

func (w *world) trade(partitions int) trade {
	return trade{w, map[string]string{
		"orders":   w.topic,
		"payments": w.kafka.Topic(w.t, partitions),
		"parcels":  w.kafka.Topic(w.t, partitions),
	}}
}

// add writes records to a table and its topic.
// The query gives the partition, id, ref, the time in seconds, and the length of pad.
func (w trade) add(table, query string) {
	w.t.Helper()
	rows := `select p, id, ref, '2024-01-01Z'::timestamptz + seconds * interval '1s' as at, repeat('x', size) as pad
		from (` + query + ") q(p, id, ref, seconds, size)"
	w.query("insert into " + table + " " + rows)
	w.of(table).produceRows(rows)
}

// one adds a record to partition 0.
func (w trade) one(table string, id, ref int, seconds float64) {
	w.t.Helper()
	w.add(table, fmt.Sprintf("values (0, %d, %d, %g, 0)", id, ref, seconds))
}

// of returns the world of a table's topic.
func (w trade) of(table string) *world {
	other := *w.world
	other.topic = w.topics[table]
	return &other
}

// paid joins orders and payments. It takes further keys of the join, and of the file.
func (w trade) paid(join, file string) string {
	return w.withTopics(fmt.Sprintf(`
streams:
  - {name: ord, topic: $orders, event_time: at, grace: 0s}
  - {name: payment, topic: $payments, event_time: at, grace: 0s, join: {key: {ref: ord.id}, %s}}
output: {table: fact, columns: {ord: ord.id, payment: payment.id, pad: ord.pad}}
%s`, join, file))
}

func (w trade) withTopics(yaml string) string {
	for table, topic := range w.topics {
		yaml = strings.ReplaceAll(yaml, "$"+table, topic)
	}
	return yaml
}

const (
	pairs       = "select ord, payment from fact order by 1, 2"
	joinLetters = "select stream, kafka_offset, reason from enrichd.dead_letters order by 1, 2"
)

// wantPaid compares the output with the inner join within an hour.
func (w trade) wantPaid() {
	w.t.Helper()
	w.wantSame("select ord, payment, md5(pad) from fact", `select o.id, y.id, md5(o.pad) from orders o
		join payments y on y.ref = o.id and y.at between o.at - interval '1h' and o.at + interval '1h'`)
	w.want(joinLetters, "")
}
