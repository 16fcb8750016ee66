package starter

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/format/registry"
	"github.com/enrichd/enrichd/internal/kafka"
)

// The fields beyond these bounds are left to the user; maps with data in their keys have no end of them.
const mostFields, mostLevels = 500, 4

// A stream is what a sample tells of a topic.
type stream struct {
	name, topic  string
	options      record.Options
	fields       []*source
	elements     []*element // the arrays that are unnested, outermost first
	records      int        // those of the sample that decode to a row
	rows         int        // one for each of those, or for each of their innermost elements
	undecoded    int
	tombstones   int
	cut          bool // there are more than mostFields
	schemaless   bool // change events, in Debezium's default encodings
	marksDeletes bool // flattened events, whose deletes are rows with __deleted
}

// decoded holds the values of the records that give a row.
type decoded struct {
	rows   [][]value.Value
	failed int
	cause  string // of the newest failure
}

func decode(ctx context.Context, topic string, records []kafka.Record, options record.Options,
	paths ...[]string,
) decoded {
	layout := record.NewLayout(nil)
	for _, path := range paths {
		layout.Add(path)
	}
	return decodeBy(ctx, topic, records, options, layout)
}

func decodeBy(ctx context.Context, topic string, records []kafka.Record, options record.Options,
	layout *record.Layout,
) decoded {
	var d decoded
	decoder := record.NewDecoder(layout, options)
	for i := range records {
		out, err := decoder.Decode(ctx, kafka.Partition{Topic: topic}, &records[i])
		switch {
		case err != nil: // ctx has ended, which readStream reports
			return d
		case out.Cause != nil:
			d.failed++
			d.cause = out.Cause.Detail
		case out.Action == record.Insert:
			d.rows = append(d.rows, copyRow(out.Values))
		}
	}
	return d
}

// copyRow copies values with their text, since a decoder reuses its buffers. What an event leaves out becomes null.
func copyRow(values []value.Value) []value.Value {
	var packed []byte
	for _, v := range values {
		if v.Kind() == value.Unchanged {
			v = value.Value{}
		}
		packed = value.Pack(packed, v)
	}
	row := make([]value.Value, len(values))
	value.Unpack(string(packed), row)
	return row
}

// readStream finds the records' format and fields, and then decodes them as a pipeline would.
func readStream(ctx context.Context, topic string, records []kafka.Record, schemas *registry.Client) (*stream, error) {
	options, whole := detectOptions(ctx, topic, records, schemas)
	s := &stream{name: streamName(topic), topic: topic, options: options}
	s.schemaless = isSchemaless(ctx, topic, records, options)
	s.marksDeletes = whole.mostHave("__deleted")
	for _, row := range whole.rows {
		body := row[0]
		if s.options.Debezium && !s.options.Flat {
			if payload := body.Member("payload"); payload.IsObject() { // beside "schema": null
				body = payload
			}
			body = body.Member("after")
		}
		s.addFields(nil, body)
	}
	if len(s.fields) > 0 {
		s.addKeyFields(ctx, records)
	}

	paths := make([][]string, len(s.fields))
	for i, f := range s.fields {
		paths[i] = f.path
	}
	d := decode(ctx, s.topic, records, s.options, paths...)
	if ctx.Err() != nil {
		return nil, fmt.Errorf("decoding the sample: %w", ctx.Err())
	}
	if len(s.fields) == 0 || len(d.rows) == 0 {
		return nil, s.undecodable(records, d.cause)
	}
	s.records = len(d.rows)
	s.rows = len(d.rows)
	s.undecoded = d.failed
	for i, f := range s.fields {
		for _, row := range d.rows {
			f.values = append(f.values, row[i])
		}
	}
	for i := range records {
		if record.IsTombstone(&records[i]) {
			s.tombstones++
		}
	}
	return s, nil
}

func (s *stream) undecodable(records []kafka.Record, cause string) error {
	framed := slices.ContainsFunc(records, func(r kafka.Record) bool {
		prefixed := len(r.Value) > 5 && r.Value[0] == 0 && r.Value[1] != '{' // JSON in UTF-16 also starts with a zero
		return prefixed || record.HasSchemaHeader(&r)
	})
	switch {
	case framed && s.options.Registry == nil:
		return mistakef("the records of %q are in Schema Registry framing; give --registry", s.topic)
	case framed:
		cause = "they are framed, but the registry has no Avro or Protobuf schema that reads them"
	case cause == "":
		cause = "they are tombstones, single values or empty objects"
	}
	return fmt.Errorf("none of the %d newest records of %q has a field to read: %s", len(records), s.topic, cause)
}

// hidden are the names under which a stream offers something other than the message's field.
var hidden = []string{"_key", "_topic", "_partition", "_offset", "_timestamp", "_headers"}

var hiddenInEvents = []string{"_op", "_source", "_before"}

// addFields adds the members of an object, and theirs.
func (s *stream) addFields(parent []string, object value.Value) {
	if !object.IsObject() || len(parent) == mostLevels {
		return
	}
	for name, raw := range jsonscan.Members(object.Str()) {
		if s.cut {
			return
		}
		isHidden := slices.Contains(hidden, name) || s.options.Debezium && slices.Contains(hiddenInEvents, name)
		if !value.Storable(name) || parent == nil && isHidden {
			continue
		}
		path := append(slices.Clip(parent), strings.Clone(name))
		s.addField(path)
		s.addFields(path, value.OfJSON(raw))
	}
}

func (s *stream) addField(path []string) {
	if slices.ContainsFunc(s.fields, func(f *source) bool { return slices.Equal(f.path, path) }) {
		return
	}
	s.cut = len(s.fields) == mostFields
	if !s.cut {
		s.fields = append(s.fields, &source{owner: s.name, path: path, schemaless: s.schemaless})
	}
}

// addKeyFields adds the members of the messages' keys, or the keys themselves if they are single values.
func (s *stream) addKeyFields(ctx context.Context, records []kafka.Record) {
	key := []string{"_key"}
	for _, row := range decode(ctx, s.topic, records, s.options, key).rows {
		v := row[0]
		if raw, err := jsonscan.Validate(v.Str()); err == nil && s.options.KeyFormat == "" {
			v = value.OfJSON(raw)
		}
		if v.Member("schema").IsObject() { // Connect's JSON
			v = v.Member("payload")
		}
		s.addFields(key, v)
		if !v.IsObject() && !v.IsNull() && value.Storable(v.Str()) {
			s.addField(key)
		}
	}
}
