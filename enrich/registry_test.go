package enrich_test

import (
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestASchemaInAContext(t *testing.T) {
	w := newFormatWorld(t, "create table fact (id int, qty int, city text)")
	const start = `syntax = "proto3"; import "line.proto"; import "google/type/postal_address.proto"; `
	for _, c := range []struct{ home, subject, line, sale string }{
		{"", "shelves", "int32 shelf = 1;", "int32 aisle = 1;"},
		{":.eu:", w.topic, "int32 qty = 1;", "int32 id = 1;"},
	} {
		line := `syntax = "proto3"; message Line { ` + c.line + " }"
		w.schemas.Register(c.home+"line", sandbox.Schema{Type: "PROTOBUF", Text: line})
		w.schemas.Register(c.home+c.subject+"-value", sandbox.Schema{
			Type:       "PROTOBUF",
			Text:       start + "message M { " + c.sale + " Line line = 2; google.type.PostalAddress ship_to = 3; }",
			References: []sandbox.SchemaReference{{Name: "line.proto", Subject: "line", Version: 1}},
		})
	}
	w.send(nil, sandboxtest.Frame(2, []byte("\x00\x08\x07\x12\x02\x08\x02\x1a\x05\x3a\x03Ulm")))
	w.runToEnd(`
streams: [{name: s, topic: $TOPIC, format: protobuf}]
output: {table: fact, columns: {id: s.id, qty: s.line.qty, city: s.ship_to.locality}}`)
	w.want("table fact", "7|2|Ulm")
}

func TestIDsInHeadersOutlastWaitingAndReplay(t *testing.T) {
	w := newFormatWorld(t, `create table items (id int primary key, label text);
		create table fact (key int, item int, label text constraint not_yet check (label <> 'one'))`)
	schema := sandbox.Schema{
		Type: "PROTOBUF",
		Text: `syntax = "proto3"; message Key { int32 id = 1; } message Sale { int32 item = 1; }`,
	}
	id := w.schemas.Register(w.topic+"-value", schema)
	guid := schema.GUID()
	headers := []kgo.RecordHeader{
		{Key: "__key_schema_id", Value: sandboxtest.Frame(id, []byte{0})},
		{Key: "__value_schema_id", Value: slices.Concat([]byte{1}, guid[:], []byte{2, 2})},
	}
	w.kafka.Produce(t, w.topic,
		&kgo.Record{Key: []byte{}, Value: []byte{}, Headers: headers}, // all defaults, and no tombstone
		&kgo.Record{Key: []byte{8, 9}, Value: []byte{8, 1}, Headers: headers})
	const pipeline = `
streams: [{name: s, topic: $TOPIC, format: protobuf}]
lookups: [{name: i, table: items, key: {id: s.item}, wait: 1h}]
output: {table: fact, columns: {key: s._key.id, item: s.item, label: i.label}}`
	w.runToEnd(pipeline)
	w.want(countWaiting, "2")

	w.query("insert into items values (0, 'zero'), (1, 'one')")
	in := w.start(pipeline)
	w.await("select kafka_offset from enrichd.dead_letters", "1")
	w.query("alter table fact drop constraint not_yet")
	in.wantReplay("", 1, 0)
	w.await("table fact order by item", "0|0|zero;9|1|one")
}

func TestEncryptedFieldsAreDeadLetters(t *testing.T) {
	w := newFormatWorld(t, "create table fact (name text)")
	id := w.schemas.Register(w.topic+"-value", sandbox.Schema{
		Type:    "JSON",
		Text:    `{"properties": {"name": {"type": "string", "confluent:tags": ["PII"]}}}`,
		RuleSet: []byte(`{"domainRules": [{"name": "hide", "kind": "TRANSFORM", "type": "ENCRYPT", "tags": ["PII"]}]}`),
	})
	w.send(nil, sandboxtest.Frame(id, []byte(`{"name": "c2VjcmV0"}`)))
	w.runToEnd(`
streams: [{name: s, topic: $TOPIC}]
output: {table: fact, columns: {name: s.name}}`)
	w.want("select count(*) from fact", "0")
	w.want("select reason, detail from enrichd.dead_letters", `malformed|schema 1 cannot be used: `+
		`its rule "hide" encrypts fields; enrichd does not decrypt, so read a topic with the plain values`)
}
