package enrich_test

import (
	"encoding/json"
	"fmt"
	"math/big"
	"strings"
	"testing"

	"github.com/twmb/avro"
	"github.com/twmb/franz-go/pkg/kgo"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

const registryPassword = "hunter2"

// A formatWorld is a world with a schema registry.
type formatWorld struct {
	*world
	schemas *sandbox.Registry
}

func newFormatWorld(t *testing.T, sql string) formatWorld {
	w := formatWorld{newWorld(t, 1, sql), sandboxtest.Registry(t, "etl", registryPassword)}
	w.registry = fmt.Sprintf(", schema_registry: {url: %q, user: etl, password: %s}", w.schemas.URL(), registryPassword)
	return w
}

func (w formatWorld) send(key, value []byte) {
	w.t.Helper()
	w.kafka.Produce(w.t, w.topic, &kgo.Record{Key: key, Value: value})
}

type avroObject = map[string]any

// avro registers the last schema, with references to those before it, and encodes v by it.
func (w formatWorld) avro(v any, schemas ...string) []byte {
	w.t.Helper()
	var cache avro.SchemaCache
	var references []sandbox.SchemaReference
	var id int
	var parsed *avro.Schema
	for _, text := range schemas {
		var err error
		parsed, err = cache.Parse(text)
		w.must(err)
		name := parsed.Root().Name
		id = w.schemas.Register(name, sandbox.Schema{Text: text, References: references})
		references = append(references, sandbox.SchemaReference{Name: name, Subject: name, Version: 1})
	}
	body, err := parsed.Encode(v)
	w.must(err)
	return sandboxtest.Frame(id, body)
}

const (
	formatTable = `create table fact (id bigint, key bigint, price numeric, sold_at timestamptz, city text, address jsonb)`
	formatRows  = `select id, key, price, extract(epoch from sold_at), city, address from fact order by id`
	formatWant  = `1|11|19.90|NULL|NULL|NULL;2|12|0.50|1.500000|Ulm|{"city": "Ulm"}`
	avroKey     = `{"type": "record", "name": "Key", "fields": [{"name": "id", "type": "long"}]}`
	avroPrice   = `{"name": "price", "type": {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}}`
)

func formatPipeline(format string) string {
	return `
streams: [{name: s, topic: $TOPIC, format: ` + format + `}]
output:
  table: fact
  columns: {id: s.id, key: s._key.id, price: s.price, sold_at: s.sold_at, city: s.address.city, address: s.address}`
}

func TestAvroWithEvolutionAndReferences(t *testing.T) {
	w := newFormatWorld(t, formatTable)
	const (
		oldSale = `{"type": "record", "name": "Sale", "fields": [{"name": "id", "type": "int"}, ` + avroPrice + `]}`
		address = `{"type": "record", "name": "Address", "fields": [{"name": "city", "type": "string"}]}`
		newSale = `{"type": "record", "name": "Sale", "fields": [
			{"name": "address", "type": ["null", "Address"]}, ` + avroPrice + `,
			{"name": "sold_at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
			{"name": "id", "type": "long"}]}`
	)
	first := w.avro(avroObject{"id": 1, "price": big.NewRat(199, 10)}, oldSale)
	w.send(w.avro(avroObject{"id": 11}, avroKey), first)
	second := avroObject{"id": 2, "price": big.NewRat(1, 2), "sold_at": 1500, "address": avroObject{"city": "Ulm"}}
	w.send(w.avro(avroObject{"id": 12}, avroKey), w.avro(second, address, newSale))
	w.send(nil, first[:len(first)-1])
	w.send(nil, sandboxtest.Frame(99, nil))
	w.runToEnd(formatPipeline("avro"))
	w.want(formatRows, formatWant)
	w.want("select reason, detail from enrichd.dead_letters order by kafka_offset",
		"malformed|invalid Avro after 2 bytes: a value of 2 bytes does not fit in the 1 that are left (schema 1);"+
			"malformed|the registry has no schema with the id 99")
}

func TestProtobufWithEvolutionAndReferences(t *testing.T) {
	w := newFormatWorld(t, formatTable)
	number := func(field protowire.Number, n uint64) string {
		return string(protowire.AppendVarint(protowire.AppendTag(nil, field, protowire.VarintType), n))
	}
	nested := func(field protowire.Number, s string) string {
		return string(protowire.AppendString(protowire.AppendTag(nil, field, protowire.BytesType), s))
	}
	const start = `syntax = "proto3"; import "confluent/type/decimal.proto"; `
	const sale = `message Key { int64 id = 1; } message Sale { int64 id = 1; confluent.type.Decimal price = 2; `
	const address = `syntax = "proto3"; message Address { string city = 1; }`
	const imports = `import "address.proto"; import "google/protobuf/timestamp.proto"; `
	const addedFields = "google.protobuf.Timestamp sold_at = 3; Address address = 4; "
	w.schemas.Register("address", sandbox.Schema{Type: "PROTOBUF", Text: address})
	v1 := w.schemas.Register("sale", sandbox.Schema{Type: "PROTOBUF", Text: start + sale + "}"})
	v2 := w.schemas.Register("sale", sandbox.Schema{
		Type:       "PROTOBUF",
		Text:       start + imports + sale + addedFields + "}",
		References: []sandbox.SchemaReference{{Name: "address.proto", Subject: "address", Version: 1}},
	})
	send := func(schema int, id uint64, fields string) { // Key is the first message, and Sale the second
		key := sandboxtest.Frame(schema, []byte("\x00"+number(1, 10+id)))
		value := sandboxtest.Frame(schema, []byte("\x02\x02"+number(1, id)+fields))
		w.send(key, value)
	}
	price := func(cents string) string { return nested(2, nested(1, cents)+number(3, 2)) }
	soldAt := nested(3, number(1, 1)+number(2, 5e8))
	send(v1, 1, price("\x07\xc6"))
	send(v2, 2, price("\x32")+soldAt+nested(4, nested(1, "Ulm")))
	w.runToEnd(formatPipeline("protobuf"))
	w.want(formatRows, formatWant)
}

func TestJSONWithFramingOrItsSchema(t *testing.T) {
	w := newFormatWorld(t, formatTable)
	id := w.schemas.Register("sale", sandbox.Schema{Type: "JSON", Text: `{"type": "object"}`})
	w.send(sandboxtest.Frame(id, []byte(`{"id": 11}`)), sandboxtest.Frame(id, []byte(`{"id": 1, "price": 19.90}`)))
	w.send([]byte(`{"id": 12}`), []byte(`{"schema": {"type": "struct", "optional": false, "fields": [
		{"field": "price", "type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}},
		{"field": "sold_at", "type": "int64", "name": "org.apache.kafka.connect.data.Timestamp"}]},
		"payload": {"id": 2, "price": "Mg==", "sold_at": 1500, "address": {"city": "Ulm"}}}`))
	w.runToEnd(formatPipeline("json"))
	w.want(formatRows, formatWant)
}

func TestRegistryOutageIsWaitedOut(t *testing.T) {
	w := newFormatWorld(t, formatTable)
	send := func(id int, schema string) {
		w.send(nil, w.avro(avroObject{"id": id}, strings.Replace(avroKey, "Key", schema, 1)))
	}
	in := w.start(formatPipeline("avro"))
	send(1, "First")
	w.await("select id from fact", "1")

	w.schemas.SetDown(true)
	send(2, "First")
	w.await("select id from fact order by 1", "1;2")
	send(3, "Second")
	in.awaitLog("the schema registry is unavailable")
	if _, status := in.get("/api/v1/status"); !strings.Contains(status, "the schema registry") {
		t.Errorf("the status does not show the outage: %s", status)
	}
	w.schemas.SetDown(false)
	w.await("select id from fact order by 1", "1;2;3")
	in.awaitLog("the schema registry is available again")

	// A stop during an outage neither hangs nor loses the record.
	w.schemas.SetDown(true)
	send(4, "Third")
	w.eventually("the second outage", func() bool {
		return strings.Count(in.log.String(), "the schema registry is unavailable") == 2
	})
	in.stop()
	w.schemas.SetDown(false)
	w.runToEnd(formatPipeline("avro"))
	w.want("select id from fact order by 1", "1;2;3;4")
	w.want(countLetters, "0")
	if strings.Contains(in.log.String(), registryPassword) {
		t.Error("the log holds the password")
	}
}

// changeWriters write a change event, whose rows have an id, a day and a body, and its key.
var changeWriters = map[string]func(w formatWorld, id int, event avroObject){
	"json": func(w formatWorld, id int, event avroObject) {
		w.send(changeJSON(w, avroObject{"id": id}), changeJSON(w, event))
	},
	"json with schemas": func(w formatWorld, id int, event avroObject) {
		const row = `"type": "struct", "fields": [{"field": "day", "type": "int32", "name": "io.debezium.time.Date"}]`
		key := fmt.Appendf(nil, `{"schema": {"type": "struct", "optional": false}, "payload": {"id": %d}}`, id)
		value := fmt.Appendf(nil, `{
			"schema": {"type": "struct", "optional": false,
				"fields": [{"field": "before", %s}, {"field": "after", %[1]s}]},
			"payload": %s}`, row, changeJSON(w, event))
		w.send(key, value)
	},
	"avro": func(w formatWorld, id int, event avroObject) {
		w.send(w.avro(avroObject{"id": id}, avroKey), w.avro(event, `{"type": "record", "name": "Envelope", "fields": [
			{"name": "before", "type": ["null", {"type": "record", "name": "Value", "fields": [
				{"name": "id", "type": "int"},
				{"name": "day", "type": {"type": "int", "connect.name": "io.debezium.time.Date"}},
				{"name": "body", "type": "string"}]}]},
			{"name": "after", "type": ["null", "Value"]}, {"name": "op", "type": "string"}]}`))
	},
}

func changeJSON(w formatWorld, v any) []byte {
	data, err := json.Marshal(v)
	w.must(err)
	return data
}

func TestDebeziumIntoAnUpsertTable(t *testing.T) {
	const placeholder = "__debezium_unavailable_value"
	for name, write := range changeWriters {
		t.Run(name, func(t *testing.T) {
			w := newFormatWorld(t, "create table fact (id int primary key, day date, body text, op text)")
			row := func(id, day int, body string) any { return avroObject{"id": id, "day": day, "body": body} }
			change := func(op string, id int, before, after any) {
				write(w, id, avroObject{"op": op, "before": before, "after": after})
			}
			stream := "format: " + strings.Fields(name)[0]
			if name == "json" {
				stream += ", times: {day: epoch_days}"
			}
			pipeline := `
streams: [{name: s, topic: $TOPIC, envelope: debezium, tombstones: delete, ` + stream + `}]
output: {table: fact, upsert_key: [id], columns: {id: s.id, day: s.day, body: s.body, op: s._op}}`
			for id := 1; id <= 5; id++ {
				change("r", id, nil, row(id, 0, fmt.Sprint("body ", id)))
			}
			w.runToEnd(pipeline)
			change("u", 1, nil, row(1, 1, placeholder))
			change("d", 2, row(2, 0, ""), nil)
			change("d", 3, nil, nil)
			w.send([]byte("4"), nil)
			change("u", 5, row(5, 0, "from before"), row(5, 2, placeholder))
			change("c", 6, nil, row(6, 0, "body 6"))
			change("u", 6, nil, row(6, 3, placeholder))
			change("t", 0, nil, nil)
			w.runToEnd(pipeline)
			w.want("select * from fact order by id", "1|1970-01-02|body 1|u;5|1970-01-03|from before|u;6|1970-01-04|body 6|u")
			w.want("select reason, detail ~ 'truncate' from enrichd.dead_letters", "bad_value|t")
		})
	}
}

func TestDebeziumIntoAHistoryTable(t *testing.T) {
	w := newWorld(t, 1, "create table fact (n int, op text, id int, body text)")
	w.produce(0,
		`{"op": "c", "after": {"id": 1, "body": "b"}}`,
		`{"op": "u", "after": {"id": 1, "body": "__debezium_unavailable_value"}}`,
		`{"op": "d", "before": {"id": 1, "body": "b"}}`,
		`{"op": "d", "before": null}`,
		`{"op": "m"}`)
	w.runToEnd(`
streams: [{name: s, topic: $TOPIC, envelope: debezium}]
output: {table: fact, columns: {n: s._offset, op: s._op, id: s.id, body: s.body}}`)
	w.want("select * from fact order by n", "0|c|1|b;2|d|1|b")
	w.want("select kafka_offset, reason from enrichd.dead_letters where detail ~ 'REPLICA IDENTITY FULL' order by 1",
		"1|bad_value;3|bad_value")
}
