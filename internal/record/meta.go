package record

import (
	"bytes"
	"encoding/base64"
	"slices"

	"github.com/enrichd/enrichd/internal/jsonscan"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/value"
)

// A meta reads a field that comes from around the message's value.
type meta func(p kafka.Partition, r *kafka.Record) value.Value

var metas = map[string]meta{
	"_topic":     func(p kafka.Partition, _ *kafka.Record) value.Value { return value.OfString(p.Topic) },
	"_partition": func(p kafka.Partition, _ *kafka.Record) value.Value { return value.OfInt(int64(p.Index)) },
	"_offset":    func(_ kafka.Partition, r *kafka.Record) value.Value { return value.OfInt(r.Offset) },
	"_key":       func(_ kafka.Partition, r *kafka.Record) value.Value { return text(r.Key) },
	"_headers":   func(_ kafka.Partition, r *kafka.Record) value.Value { return value.OfRawJSON(HeadersJSON(r.Headers)) },
	"_timestamp": func(_ kafka.Partition, r *kafka.Record) value.Value { return value.OfTimestamp(r.Timestamp) },
}

func text(b []byte) value.Value {
	if b == nil {
		return value.Value{}
	}
	return value.OfString(value.Borrow(b))
}

// metaOf returns the reader for a path that starts with one of the names above, and else nil.
// A longer path looks into JSON, which a key or a header's value may hold.
func metaOf(path []string) meta {
	if len(path) == 0 || metas[path[0]] == nil {
		return nil
	}
	read, rest := metas[path[0]], path[1:]
	if path[0] == "_headers" && len(rest) > 0 {
		read, rest = header(rest[0]), rest[1:]
	}
	if len(rest) == 0 {
		return read
	}
	return func(p kafka.Partition, r *kafka.Record) value.Value {
		raw, err := jsonscan.Validate(read(p, r).Str())
		if err != nil {
			return value.Value{}
		}
		v := value.OfJSON(raw)
		for _, name := range rest {
			v = v.Member(name)
		}
		return v
	}
}

// header reads the last header of a name, as Kafka's own clients do.
func header(name string) meta {
	return func(_ kafka.Partition, r *kafka.Record) (v value.Value) {
		for key, data := range r.Headers.All() {
			if string(key) == name {
				v = text(data)
			}
		}
		return v
	}
}

// HeadersJSON returns headers as an object that jsonb can store. A value that is not text is
// {"base64": "..."}, and the values of a repeated name are an array.
func HeadersJSON(headers kafka.Headers) string {
	var names []string
	values := map[string][][]byte{}
	for key, data := range headers.All() {
		name := string(key)
		if !value.Storable(name) {
			name = "base64:" + base64.StdEncoding.EncodeToString(key)
		}
		if values[name] == nil {
			names = append(names, name)
		}
		values[name] = append(values[name], headerJSON(data))
	}
	members := make([][]byte, len(names))
	for i, name := range names {
		member := values[name][0]
		if len(values[name]) > 1 {
			member = enclose('[', values[name], ']')
		}
		members[i] = slices.Concat(jsonscan.AppendQuoted(nil, name), []byte{':'}, member)
	}
	return value.Borrow(enclose('{', members, '}'))
}

func headerJSON(data []byte) []byte {
	if v := text(data); value.Storable(v.Str()) {
		return v.AppendJSON(nil)
	}
	return append(base64.StdEncoding.AppendEncode([]byte(`{"base64":"`), data), `"}`...)
}

func enclose(opener byte, parts [][]byte, closer byte) []byte {
	return append(append([]byte{opener}, bytes.Join(parts, []byte{','})...), closer)
}
