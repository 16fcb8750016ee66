// Package jsonscanners compares the record decoder with libraries that can do its job: validate a whole
// message, and give four of its fields with the numbers not rounded. Only the decoder also parses those numbers.
//
//	go test ./bench/jsonscanners -run '^$' -bench . -count 5
package jsonscanners

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/buger/jsonparser"
	"github.com/tidwall/gjson"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/kafka"
)

var (
	names = []string{"id", "product_id", "price", "sold_at"}
	want  = fields{"1234567", "4711", "19.90", "2026-03-04T10:20:30.123456Z"}
)

type fields [4]string

// A scanner fills out, which may be nil when only the time matters, and reports whether the message is valid.
type scanner func(message []byte, out *fields) bool

var scanners = []struct {
	name string
	make func() scanner
}{{"enrichd", withDecoder}, {"gjson", withGJSON}, {"jsonparser", withJSONParser}, {"encoding-json", withEncodingJSON}}

func withDecoder() scanner {
	layout := record.NewLayout(nil)
	for _, name := range names {
		layout.Add([]string{name})
	}
	decoder := record.NewDecoder(layout, record.Options{})
	r := new(kafka.Record)
	return func(message []byte, out *fields) bool {
		r.Value = message
		decoded, _ := decoder.Decode(context.Background(), kafka.Partition{}, r)
		values := decoded.Values
		cause := decoded.Cause
		for i := 0; out != nil && i < len(values); i++ {
			out[i] = values[i].Text()
		}
		return cause == nil
	}
}

func withGJSON() scanner {
	return func(message []byte, out *fields) bool {
		text := value.Borrow(message) // GetManyBytes would copy the results
		if !gjson.Valid(text) {
			return false
		}
		for i, result := range gjson.GetMany(text, names...) {
			if out != nil {
				out[i] = strings.Trim(result.Raw, `"`)
			}
		}
		return true
	}
}

func withJSONParser() scanner {
	var paths [][]string
	for _, name := range names {
		paths = append(paths, []string{name})
	}
	return func(message []byte, out *fields) bool {
		if !json.Valid(message) {
			return false
		}
		jsonparser.EachKey(message, func(i int, raw []byte, _ jsonparser.ValueType, _ error) {
			if out != nil {
				out[i] = string(raw)
			}
		}, paths...)
		return true
	}
}

func withEncodingJSON() scanner {
	var sale struct {
		ID        json.RawMessage `json:"id"`
		ProductID json.RawMessage `json:"product_id"`
		Price     json.RawMessage `json:"price"`
		SoldAt    json.RawMessage `json:"sold_at"`
	}
	return func(message []byte, out *fields) bool {
		err := json.Unmarshal(message, &sale)
		if out != nil {
			*out = fields{string(sale.ID), string(sale.ProductID), string(sale.Price), strings.Trim(string(sale.SoldAt), `"`)}
		}
		return err == nil
	}
}

// message returns a sale with that many groups of three unused fields before each field that is used.
func message(groups int) []byte {
	const unused = `"note_%[1]d":"left at the front desk","count_%[1]d":%[1]d.25,"tags_%[1]d":{"a":[1,2],"b":null}`
	var members []string
	for i, used := range []string{`"id":1234567`, `"product_id":4711`, `"price":19.90`, `"sold_at":"` + want[3] + `"`} {
		for j := range groups {
			members = append(members, fmt.Sprintf(unused, i*groups+j))
		}
		members = append(members, used)
	}
	return []byte("{" + strings.Join(members, ",") + `,"store":"Ulm","qty":2}`)
}

var messages = [][]byte{message(0), message(8)}

func TestAllDoTheSameJob(t *testing.T) {
	for _, s := range scanners {
		for _, m := range messages {
			var got fields
			if scan := s.make(); !scan(m, &got) || got != want || scan(m[:len(m)-1], nil) {
				t.Errorf("%s on %d bytes: got %q, or it accepts a message that is cut short", s.name, len(m), got)
			}
		}
	}
}

func BenchmarkScan(b *testing.B) {
	for _, m := range messages {
		for _, s := range scanners {
			b.Run(fmt.Sprintf("%dB/%s", len(m), s.name), func(b *testing.B) {
				scan := s.make()
				b.SetBytes(int64(len(m)))
				b.ReportAllocs()
				for b.Loop() {
					if !scan(m, nil) {
						b.Fatal("refused")
					}
				}
			})
		}
	}
}
