package enrich_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

// keyedIDs produces a record for each message key, with the ids 1, 2 and so on.
func (w *world) keyedIDs(keys ...string) {
	w.t.Helper()
	for i, key := range keys {
		w.kafka.Produce(w.t, w.topic, &kgo.Record{Key: []byte(key), Value: fmt.Appendf(nil, `{"id": %d}`, i+1)})
	}
}

func (w trade) joinedOn(key string) string {
	return w.withTopics(`
streams:
  - {name: ord, topic: $orders}
  - {name: payment, topic: $payments, join: {key: {` + key + `}, within: 1h}}
output: {table: fact, columns: {ord: ord.id, payment: payment.id}}`)
}

func TestAJoinKeyThatCannotBeOneIsADeadLetter(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	w.keyedIDs("7", "\x00\x00\x00\x07", "\xff\xfe", `{"id": 7}`, "[7]", "Struct{id=7}", "{7}")
	for i, ref := range []string{`7`, `"{7}"`, `[7]`, `{"id": 7}`, `"__debezium_unavailable_value"`, `"7\u0000"`} {
		w.of("payments").produce(0, fmt.Sprintf(`{"id": %d, "ref": %s}`, 11+i, ref))
	}
	w.runToEnd(w.joinedOn("ref: ord._key"))
	w.want(pairs, "1|11;7|12")
	w.want(`select stream, reason, array_agg(kafka_offset order by kafka_offset), bool_and(detail ~ 'key_format|converter')
		from enrichd.dead_letters group by 1, 2 order by 1`, "ord|bad_value|{1,2,3,4,5}|t;payment|bad_value|{2,3,4,5}|f")
}

func TestMessageKeysOfAnyFormatJoinEachOther(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	w.keyedIDs("\x00\x00\x00\x07", "\xff\xfe", `{"id": 7}`, "")
	w.of("payments").keyedIDs("\x00", `{"id": 7}`, "\xff\xfe", "\x00\x00\x00\x07")
	w.runToEnd(w.joinedOn("_key: ord._key"))
	w.want(pairs, "1|4;2|3;3|2")
	w.want(joinLetters, "")
}

// wrappedRef returns a record in Kafka Connect's wrapper, whose ref has a schema.
func wrappedRef(id int, schema, ref string) string {
	return fmt.Sprintf(`{"schema": {"type": "struct", "optional": false, "fields": [
		{"field": "id", "type": "int32", "optional": false}, {"field": "ref", "optional": false, %s}]},
		"payload": {"id": %d, "ref": %s}}`, schema, id, ref)
}

func TestBytesJoinAsByteaDoes(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, `create table raw (id int, ref bytea); create table spelt (id int, ref text);
		insert into raw values (1, 'abc'), (2, '\xff00'), (3, ''), (4, convert_to('\xff00', 'utf8')), (5, 'é');
		insert into spelt values (11, 'abc'), (12, '\xff00'), (13, ''), (14, 'é'), (15, 'ABC')`)
	for row := range strings.SplitSeq(w.query("select id, encode(ref, 'base64') from raw order by 1"), ";") {
		id, ref, _ := strings.Cut(row, "|")
		w.produce(0, wrappedRef(int(id[0]-'0'), `"type": "bytes"`, `"`+ref+`"`))
	}
	w.of("payments").produceRows("select 0 as p, * from spelt")
	// Text that spells readable bytes in hex would not have matched them.
	w.runToEnd(w.joinedOn("ref: ord.ref")).awaitLog("the join of ord.ref with payment.ref misses matches")
	w.wantSame("select ord, payment from fact", "select r.id, s.id from raw r join spelt s on r.ref = s.ref::bytea")
}

func TestJoiningATimeWithTextGivesAWarning(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	w.produce(0, wrappedRef(1, `"type": "int32", "name": "org.apache.kafka.connect.data.Date"`, "19723"))
	w.of("payments").produce(0, `{"id": 11, "ref": "2024-01-01"}`)
	w.runToEnd(w.joinedOn("ref: ord.ref")).awaitLog("name the second under `times`")
}
