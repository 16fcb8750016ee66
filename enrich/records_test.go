package enrich_test

import (
	"crypto/md5"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

func TestDeadLettersKeepTheMessage(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, shop+"alter table fact add constraint positive check (id > 0)")
	sent := time.Now()
	binary := &kgo.Record{
		Partition: 1,
		Timestamp: sent,
		Key:       []byte{0, 0xFF},
		Value:     []byte("{\x00\xFE"),
		Headers: []kgo.RecordHeader{
			{Key: "trace", Value: []byte("a")},
			{Key: "trace", Value: []byte("b")},
			{Key: "raw", Value: []byte{0}},
			{Key: "none"},
		},
	}
	empty := &kgo.Record{Partition: 1, Key: []byte{}, Value: []byte{}}
	w.kafka.Produce(t, w.topic, binary, empty)
	w.produce(1, sale(1, 9), `{"id": "x",  "product": 1}`, sale(-1, 1), sale(2, 2))
	w.runToEnd(plainShop)
	w.want(facts, "2|rye")
	w.want(letters, "0|malformed;1|malformed;2|no_match;3|bad_value;4|rejected")
	w.want("select distinct pipeline, stream, topic, kafka_partition from enrichd.dead_letters",
		w.name+"|sale|"+w.topic+"|1")
	for offset, c := range []struct{ columns, want string }{
		{"key, value, headers, (extract(epoch from kafka_timestamp) * 1000)::bigint",
			fmt.Sprint(`\x00ff|\x7b00fe|{"raw": {"base64": "AA=="}, "none": null, "trace": ["a", "b"]}|`, sent.UnixMilli())},
		{"key, value, headers", `\x|\x|{}`},
		{"key, detail", "NULL|lookup product: products has no row with id = 9"},
		{"encode(value, 'escape'), detail like 'column id:%'", `{"id": "x",  "product": 1}|t`},
		{"encode(value, 'escape'), detail like '%positive%'", sale(-1, 1) + "|t"},
	} {
		w.want(fmt.Sprint("select ", c.columns, " from enrichd.dead_letters where kafka_offset = ", offset), c.want)
	}
}

func TestMessagesAround16MiB(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop, "max.message.bytes=40000000", "segment.bytes=100000000")
	padded := func(id, size int) string { return sale(id, 1) + strings.Repeat(" ", size-len(sale(id, 1))) }
	over := padded(2, 16<<20+1)
	w.produce(0, padded(1, 16<<20), over, sale(3, 2))
	w.runToEnd("memory: 8MiB" + plainShop)
	w.want(facts, "1|tea;3|rye")
	w.want("select kafka_offset, reason, md5(value) from enrichd.dead_letters",
		fmt.Sprintf("1|too_large|%x", md5.Sum([]byte(over))))
}

func TestTombstonesAreSkipped(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	w.kafka.Produce(t, w.topic,
		&kgo.Record{Key: []byte("a")},
		&kgo.Record{Value: []byte(sale(1, 2))},
		&kgo.Record{Key: []byte("b")})
	w.runToEnd(plainShop)
	w.wantSales(1)
	w.want("select next_offset from enrichd.checkpoints", "3")
}

func TestAFilterKeepsOnlyWhatIsTrue(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	w.produce(0,
		`{"id": 1, "qty": 1}`,
		`{"id": 2, "qty": 0}`,
		`{"id": 3}`,
		`{"id": 4, "qty": "many"}`,
		`{"id": "not looked at", "qty": 0}`,
		`{"id": 6, "qty": "2"}`)
	w.runToEnd(`
streams: [{name: sale, topic: $TOPIC}]
filter: sale.qty * 2 > 0
output: {table: fact, columns: {id: sale.id}}`)
	w.want(ids, "1;6")
	w.want(letters, "3|bad_value")
}

func TestAFieldThatNoRecordHoldsIsAWarning(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	w.produce(0, `{"id": 1, "prodcut": 1}`, `{"prodcut": 2}`)
	in := w.start(plainShop)
	in.awaitLog(`no record has held sale.product, so it is null; did you mean \"prodcut\"?`)
	in.stop()
	if strings.Count(in.log.String(), "no record has held") != 1 {
		t.Error("want one warning")
	}
}
