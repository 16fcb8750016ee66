package starter

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

const priced = shop + `create table fact (id int primary key, price numeric, day date)`

func (r *rig) register(s sandbox.Schema) int {
	registry := sandboxtest.Registry(r.t, "", "")
	r.Registry = registry.URL()
	return registry.Register("sales-value", s)
}

// refuses requires an error with this text, and says whether it blames the request.
func (r *rig) refuses(text string, mistake bool) {
	r.t.Helper()
	_, err := Write(r.t.Context(), r.Request, slog.New(slog.DiscardHandler))
	if _, is := errors.AsType[Mistake](err); !strings.Contains(fmt.Sprint(err), text) || is != mistake {
		r.t.Errorf("got %#v, want %q", err, text)
	}
}

func TestAvro(t *testing.T) {
	r := newRig(t, priced)
	id := r.register(sandbox.Schema{Text: `{"type": "record", "name": "Sale", "fields": [{"name": "id", "type": "int"},
		{"name": "product_id", "type": "int"}, {"name": "day", "type": {"type": "int", "logicalType": "date"}}]}`})
	r.produce(string(sandboxtest.Frame(id, binary.AppendVarint([]byte{2, 16}, 20516))))
	r.write([]string{"products"}, `format: avro\n\nlookups`)
	r.loads(`table fact`, `select 1, price, '2026-03-04' from products where id = 8`)
	r.Registry = ""
	r.refuses("give --registry", true)
}

func TestProtobuf(t *testing.T) {
	r := newRig(t, priced)
	const schema = `syntax = "proto3"; message Sale { int32 id = 1; int32 product_id = 2; int32 day = 3; }`
	id := r.register(sandbox.Schema{Type: "PROTOBUF", Text: schema})
	r.produce(string(sandboxtest.Frame(id, binary.AppendUvarint([]byte{0, 1 << 3, 1, 2 << 3, 8, 3 << 3}, 20516))))
	r.write([]string{"products"}, `format: protobuf`, `day: epoch_days`)
	r.loads(`table fact`, `select 1, price, '2026-03-04' from products where id = 8`)
}

func TestConnectsJSON(t *testing.T) {
	r := newRig(t, priced)
	r.produce(`{"schema": {"type": "struct", "optional": false, "fields": [
			{"field": "id", "type": "int32"},
			{"field": "product_id", "type": "int32"},
			{"field": "day", "type": "int32", "name": "org.apache.kafka.connect.data.Date"}]},
		"payload": {"id": 1, "product_id": 8, "day": 20516}}`)
	r.write([]string{"products"}, `\.sales"?\n\nlookups`)
	r.loads(`table fact`, `select 1, price, '2026-03-04' from products where id = 8`)
}

func TestDebeziumIsMirrored(t *testing.T) {
	for name, sql := range map[string]string{"into a table": priced, "into a new table": shop} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, sql)
			event := func(op string, id, product int) *kgo.Record {
				row := fmt.Sprintf(`{"id": %d, "product_id": %d, "day": 20516}`, id, product)
				before, after := "null", row
				if op == "d" {
					before = row
					after = "null"
				}
				body := fmt.Sprintf(`{"op": %q, "before": %s, "after": %s}`, op, before, after)
				return kgo.KeyStringRecord(fmt.Sprintf(`{"id": %d}`, id), body)
			}
			r.send(event("r", 1, 5), event("c", 2, 6), event("u", 1, 8), event("d", 2, 6), &kgo.Record{Key: []byte(`{"id": 2}`)})
			want := []string{`envelope: debezium`, `^  upsert_key: \[id\]`, `day: epoch_days`}
			price := "price"
			if sql == priced {
				r.write([]string{"products"}, want...)
			} else {
				r.write([]string{"products"}, append(want, "TODO: .*there is no table")...)
				r.createProposed()
				price = "product_price"
			}
			r.loads(`select id, day, `+price+` from fact`, `select 1, '2026-03-04', price from products where id = 8`)
		})
	}
}

func TestAKeyInTheMessagesKey(t *testing.T) {
	r := newRig(t, priced)
	r.send(kgo.KeyStringRecord(`{"productId": 8}`, `{"id": 1, "op": "c"}`))
	r.write([]string{"products"}, `id: sale._key.productId`)
	r.loads(`select id, price from fact`, `select 1, price from products where id = 8`)
}

func TestTLSAndSASL(t *testing.T) {
	authority := sandboxtest.NewAuthority(t)
	broker, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.SeedTopics(1, "sales"),
		kfake.EnableSASL(), kfake.Superuser("PLAIN", "etl", "secret"),
		kfake.TLS(authority.Issue(t, "127.0.0.1", time.Hour).Server(nil)))
	if err != nil {
		t.Fatal(err)
	}
	defer broker.Close()
	r := &rig{t: t, Request: Request{Topic: "sales", Output: "fact", Sample: 1, Connections: Connections{
		Brokers:  broker.ListenAddrs()[0],
		CA:       authority.Cert,
		SASL:     "plain",
		SASLUser: "etl",
		Database: sandboxtest.Database(t),
	}}}
	t.Setenv("KAFKA_PASSWORD", "secret")
	r.refuses("is empty", false) // which only one who has logged in can tell
	r.CA = ""
	r.TLS = true
	r.refuses("certificate", true)
}

func TestRefusals(t *testing.T) {
	r := newRig(t, priced+"; create view report as table fact")
	r.refuses("is empty", false)
	r.produce("<sale/>", "7")
	r.refuses("none of the 2 newest records", false)
	r.produce(`{"colour": "red"}`)
	r.refuses("no column of fact is like a field", true)
	r.Output = "report"
	r.refuses("is a view", true)
	r.Masters = []string{"product"}
	r.refuses("did you mean products?", true)
	r.Masters = nil
	r.Registry = strings.Replace(sandboxtest.Registry(t, "etl", "secret").URL(), "//", "//etl:secret@", 1)
	r.refuses("must hold no login", true)
	r.Registry = ""
	r.Topic += "s"
	r.refuses("did you mean", true)
	r.SASL = "scram"
	r.refuses("the settings for Kafka", true)
}
