package starter

import (
	"context"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/format/registry"
	"github.com/enrichd/enrichd/internal/kafka"
)

// detectOptions returns the options that decode most records, and those records whole, with any envelope.
func detectOptions(ctx context.Context, topic string, records []kafka.Record,
	schemas *registry.Client,
) (record.Options, decoded) {
	var options record.Options
	var whole decoded
	for i, tried := range []record.Options{
		{Format: "json"}, {Format: "json", NaN: "as_null"}, {Format: "avro"}, {Format: "protobuf"},
	} {
		tried.Registry = schemas
		if d := decode(ctx, topic, records, tried, nil); i == 0 || len(d.rows) > len(whole.rows) {
			whole = d
			options = tried
		}
	}
	options.KeyFormat = detectKeyFormat(ctx, topic, records, options)

	events := options
	events.Debezium = true
	events.Upsert = true
	d := decode(ctx, topic, records, events, []string{"_op"})
	notEvents := d.failed - whole.failed
	if len(d.rows) > 0 && len(d.rows) >= notEvents {
		return events, whole
	}
	if whole.mostHave("__deleted") || whole.mostHave("__op") {
		events.Flat = true
		return events, whole
	}
	return options, whole
}

// mostHave reports whether over half of the whole records have a member.
func (d decoded) mostHave(name string) bool {
	having := 0
	for _, row := range d.rows {
		if !row[0].Member(name).IsNull() {
			having++
		}
	}
	return having*2 > len(d.rows)
}

// detectKeyFormat returns the key_format that all the sampled keys need, or "" if they need none.
func detectKeyFormat(ctx context.Context, topic string, records []kafka.Record, options record.Options) string {
	var keys []string // as auto reads them: a framed one by its schema, and any other as it is
	for _, row := range decode(ctx, topic, records, options, []string{"_key"}).rows {
		if key := row[0]; !key.IsNull() {
			keys = append(keys, key.Str())
		}
	}
	all := func(is func(key string) bool) bool {
		return keys != nil && !slices.ContainsFunc(keys, func(key string) bool { return !is(key) })
	}
	binary := slices.ContainsFunc(keys, func(key string) bool { return !value.Storable(key) })
	switch {
	case binary && all(func(key string) bool { return len(key) == 4 }):
		return "int32"
	case binary && all(func(key string) bool { return len(key) == 8 }):
		return "int64"
	case binary && !all(looksFramed):
		return "bytes"
	case all(isQuoted):
		return "json"
	}
	return ""
}

// looksFramed reports whether a key may only need a registry to be read.
func looksFramed(key string) bool { return len(key) > 5 && key[0] == 0 }

func isQuoted(key string) bool {
	return len(key) > 1 && strings.HasPrefix(key, `"`) && strings.HasSuffix(key, `"`)
}

// isSchemaless reports whether the records are change events in which nothing gives Debezium's types.
func isSchemaless(ctx context.Context, topic string, records []kafka.Record, options record.Options) bool {
	if !options.Debezium {
		return false
	}
	layout := record.NewLayout(nil)
	layout.AddSchemaless()
	rows := decodeBy(ctx, topic, records, options, layout).rows
	return slices.ContainsFunc(rows, func(row []value.Value) bool { return row[0].IsTrue() })
}
