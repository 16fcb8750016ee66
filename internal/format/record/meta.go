package record

import (
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/kafka"
)

// A meta reads a field that comes from around the message's key and value.
type meta func(p kafka.Partition, r *kafka.Record) value.Value

var metas = map[string]meta{
	"_topic":     func(p kafka.Partition, _ *kafka.Record) value.Value { return value.OfString(p.Topic) },
	"_partition": func(p kafka.Partition, _ *kafka.Record) value.Value { return value.OfInt(int64(p.Index)) },
	"_offset":    func(_ kafka.Partition, r *kafka.Record) value.Value { return value.OfInt(r.Offset) },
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
// A longer path looks into JSON, which a header's value may hold.
func metaOf(path []string) meta {
	if len(path) == 0 || metas[path[0]] == nil {
		return nil
	}
	read := metas[path[0]]
	rest := path[1:]
	if path[0] == "_headers" && len(rest) > 0 {
		read = header(rest[0])
		rest = rest[1:]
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

func header(name string) meta {
	return func(_ kafka.Partition, r *kafka.Record) value.Value { return lastHeader(r, name) }
}

// lastHeader reads the last header of a name, as Kafka's own clients do.
func lastHeader(r *kafka.Record, name string) (v value.Value) {
	for key, data := range r.Headers.All() {
		if string(key) == name {
			v = text(data)
		}
	}
	return v
}
