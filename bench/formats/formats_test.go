// Package formats measures the record decoder on one sale in each format: it validates a message of
// twelve fields and gives five of them. JSON's time is still text afterwards; the others' is a time.
//
//	go test ./bench/formats -run '^$' -bench . -count 5
package formats

import (
	"context"
	"fmt"
	"math"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/twmb/avro"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/format/registry"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

const (
	paths = "id product_id price weight sold_at"
	want  = "1234567 4711 19.90 0.25 2026-03-04T10:20:30.123456Z"

	jsonSale = `{"id":1234567,"product_id":4711,"customer_id":98765,"store":"Auckland Central","qty":3,` +
		`"price":19.90,"weight":0.25,"currency":"NZD","paid":true,"note":null,` +
		`"sold_at":"2026-03-04T10:20:30.123456Z","tags":["gift","promo"]}`
	avroSale = `{"type":"record","name":"Sale","fields":[
		{"name":"id","type":"long"},
		{"name":"product_id","type":"long"},
		{"name":"customer_id","type":"long"},
		{"name":"store","type":"string"},
		{"name":"qty","type":"int"},
		{"name":"price","type":{"type":"bytes","logicalType":"decimal","precision":9,"scale":2}},
		{"name":"weight","type":"double"},
		{"name":"currency","type":"string"},
		{"name":"paid","type":"boolean"},
		{"name":"note","type":["null","string"]},
		{"name":"sold_at","type":{"type":"long","logicalType":"timestamp-micros"}},
		{"name":"tags","type":{"type":"array","items":"string"}}]}`
	avroEvent = `{"type":"record","name":"Envelope","fields":[{"name":"before","type":["null",` + avroSale + `]},
		{"name":"after","type":["null","Sale"]},{"name":"op","type":"string"}]}`
	protoSale = `syntax = "proto3"; import "google/protobuf/timestamp.proto"; import "confluent/type/decimal.proto";
		message Sale { int64 id = 1; int64 product_id = 2; int64 customer_id = 3; string store = 4; int32 qty = 5;
		confluent.type.Decimal price = 6; double weight = 7; string currency = 8; bool paid = 9;
		optional string note = 10; google.protobuf.Timestamp sold_at = 11; repeated string tags = 12; }`
	connectSale = `"type":"struct","optional":true,"fields":[` +
		`{"type":"int64","field":"id"},` +
		`{"type":"int64","field":"product_id"},` +
		`{"type":"int64","field":"customer_id"},` +
		`{"type":"string","field":"store"},` +
		`{"type":"int32","field":"qty"},` +
		`{"type":"bytes","name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"2"},"field":"price"},` +
		`{"type":"double","field":"weight"},` +
		`{"type":"string","field":"currency"},` +
		`{"type":"boolean","field":"paid"},` +
		`{"type":"string","field":"note"},` +
		`{"type":"string","name":"io.debezium.time.ZonedTimestamp","field":"sold_at"},` +
		`{"type":"array","items":{"type":"string"},"field":"tags"}]`
	connectEvent = `{"type":"struct","optional":false,"fields":[` +
		`{` + connectSale + `,"field":"before"},{` + connectSale + `,"field":"after"}]}`
)

var soldAt = time.Date(2026, 3, 4, 10, 20, 30, 123456000, time.UTC)

func protoBody() []byte {
	number := func(field protowire.Number, n int64) string {
		return string(protowire.AppendVarint(protowire.AppendTag(nil, field, protowire.VarintType), uint64(n)))
	}
	text := func(field protowire.Number, s string) string {
		return string(protowire.AppendString(protowire.AppendTag(nil, field, protowire.BytesType), s))
	}
	weight := string(protowire.AppendFixed64(protowire.AppendTag(nil, 7, protowire.Fixed64Type), math.Float64bits(0.25)))
	price := text(1, "\x07\xc6") + number(3, 2)
	timestamp := number(1, soldAt.Unix()) + number(2, int64(soldAt.Nanosecond()))
	const firstMessage = "\x00" // the indexes of the message in its schema
	return []byte(firstMessage + number(1, 1234567) + number(2, 4711) + number(3, 98765) +
		text(4, "Auckland Central") + number(5, 3) + text(6, price) + weight + text(8, "NZD") + number(9, 1) +
		text(11, timestamp) + text(12, "gift") + text(12, "promo"))
}

type sample struct {
	name    string
	decoder *record.Decoder
	message *kafka.Record
}

func samples(t testing.TB) (all []sample) {
	server := sandboxtest.Registry(t, "", "")
	client := registry.New(registry.Config{URL: server.URL()})
	t.Cleanup(client.Close)
	add := func(name, format string, message []byte) {
		layout := record.NewLayout(nil)
		for name := range strings.FieldsSeq(paths) {
			layout.Add([]string{name})
		}
		options := record.Options{Format: format, Registry: client, Debezium: strings.HasPrefix(name, "debezium")}
		all = append(all, sample{name, record.NewDecoder(layout, options), &kafka.Record{Value: message}})
	}
	inAvro := func(schema string, v any) []byte {
		body, err := avro.MustParse(schema).Encode(v)
		if err != nil {
			t.Fatal(err)
		}
		return sandboxtest.Frame(server.Register("avro", sandbox.Schema{Text: schema}), body)
	}
	sale := map[string]any{
		"id":          1234567,
		"product_id":  4711,
		"customer_id": 98765,
		"store":       "Auckland Central",
		"qty":         3,
		"price":       big.NewRat(199, 10),
		"weight":      0.25,
		"currency":    "NZD",
		"paid":        true,
		"note":        nil,
		"sold_at":     soldAt,
		"tags":        []string{"gift", "promo"},
	}
	event := `{"before":null,"after":` + jsonSale + `,"op":"c"}`
	add("json", "json", []byte(jsonSale))
	add("avro", "avro", inAvro(avroSale, sale))
	protoID := server.Register("proto", sandbox.Schema{Type: registry.Protobuf, Text: protoSale})
	add("protobuf", "protobuf", sandboxtest.Frame(protoID, protoBody()))
	add("debezium-json", "json", []byte(event))
	payload := strings.Replace(event, "19.90", `"B8Y="`, 1) // Connect writes a decimal's bytes in base64
	add("debezium-json-schemas", "json", fmt.Appendf(nil, `{"schema":%s,"payload":%s}`, connectEvent, payload))
	add("debezium-avro", "avro", inAvro(avroEvent, map[string]any{"before": nil, "after": sale, "op": "c"}))
	return all
}

func (s sample) decode(ctx context.Context, t testing.TB) record.Decoded {
	decoded, err := s.decoder.Decode(ctx, kafka.Partition{}, s.message)
	if err != nil || decoded.Cause != nil {
		t.Fatal(s.name, err, decoded.Cause)
	}
	return decoded
}

func TestFormatsAgree(t *testing.T) {
	for _, s := range samples(t) {
		var got []string
		for _, v := range s.decode(t.Context(), t).Values {
			got = append(got, v.Text())
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, want %s", s.name, got, want)
		}
	}
}

func BenchmarkDecode(b *testing.B) {
	for _, s := range samples(b) {
		b.Run(s.name, func(b *testing.B) {
			ctx := b.Context()
			s.decode(ctx, b) // fetches the schema
			b.ReportAllocs()
			for b.Loop() {
				s.decode(ctx, b)
			}
			b.ReportMetric(float64(len(s.message.Value)), "bytes/message")
		})
	}
}
