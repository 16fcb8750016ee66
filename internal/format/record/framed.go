package record

import (
	"context"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/registry"
	"github.com/enrichd/enrichd/internal/kafka"
)

// frameSize is that of Schema Registry framing: a zero, and the schema's id in four bytes.
const frameSize = 5

func isFramed(data []byte) bool { return len(data) >= frameSize && data[0] == 0 }

// An origin is what tells the schemas of the present message, apart from its key and value.
type origin struct {
	topic   string
	headers kafka.Headers
}

// A schemaSide is a message's value or its key, in the words of Confluent's serializers.
type schemaSide struct {
	subjectSuffix string
	idHeader      string // holds what else comes before the body: the schema's id, and Protobuf's indexes
}

var (
	valueSide = schemaSide{"-value", "__value_schema_id"}
	keySide   = schemaSide{"-key", "__key_schema_id"}
)

// headerID returns the last header with the id of the present message's schema, or nil.
func (s *source) headerID() []byte { return s.side.headerIn(s.origin.headers) }

func (r *schemaSide) headerIn(headers kafka.Headers) (header []byte) {
	for name, data := range headers.All() {
		if string(name) == r.idHeader {
			header = data
		}
	}
	return header
}

// HasSchemaHeader reports whether a header names the schema of a record's value.
func HasSchemaHeader(r *kafka.Record) bool { return valueSide.headerIn(r.Headers) != nil }

// readFramed reads data by the schema that its header or its frame names, which must be of the format unless that
// is "". If ctx ends while it waits for the registry, the cause is interrupted.
func (s *source) readFramed(ctx context.Context, data []byte, format string) *deadletter.Cause {
	header := s.headerID()
	s.hasSchema = header != nil
	if header == nil {
		return s.readByFrame(ctx, data, format)
	}
	// The header comes first, since a bare Avro body may look framed.
	cause := s.readByHeader(ctx, header, data, format)
	if cause == nil || cause == interrupted || !isFramed(data) {
		return cause
	}
	// A program that rewrites messages may pass on the headers of their former selves.
	s.Reset()
	if second := s.readByFrame(ctx, data, format); second == nil || second == interrupted {
		return second
	}
	return cause
}

func (s *source) readByFrame(ctx context.Context, data []byte, format string) *deadletter.Cause {
	if !isFramed(data) {
		return malformed("the message is not in Schema Registry framing: it does not start with a zero byte and "+
			"a schema's id, and has no header %s", s.side.idHeader)
	}
	id, body, _ := registry.CutID(data)
	sc, cause := s.usableSchema(ctx, id, format)
	switch {
	case cause != nil:
		return cause
	case sc.protobuf != nil:
		return sc.blame(sc.protobuf.Read(body, &s.Tuple))
	}
	return s.readBody(sc, body)
}

func (s *source) readByHeader(ctx context.Context, header, body []byte, format string) *deadletter.Cause {
	id, indexes, ok := registry.CutID(header)
	if !ok {
		return malformed("the header %s holds neither a schema's id nor its GUID", s.side.idHeader)
	}
	sc, cause := s.usableSchema(ctx, id, format)
	switch {
	case cause != nil:
		return cause
	case sc.protobuf != nil:
		return sc.blame(sc.protobuf.ReadBare(indexes, body, &s.Tuple))
	}
	return s.readBody(sc, body)
}

// readBody reads Avro or JSON.
func (s *source) readBody(sc *schema, body []byte) *deadletter.Cause {
	if sc.avro != nil {
		s.typed = true
		return sc.blame(sc.avro.Read(value.Borrow(body), &s.Tuple))
	}
	_, _, cause := s.readJSON(value.Borrow(body))
	return sc.blame(cause)
}

// checkJSON refuses JSON whose schema has rules that encrypt. Nothing else needs the schema of JSON, so it is read
// even if the schema cannot be had, and then gets a warning.
func (s *source) checkJSON(ctx context.Context, data []byte, framed bool) *deadletter.Cause {
	if !framed {
		const sampleEvery = 256
		if s.registry == nil && s.Records%sampleEvery != 0 { // the header could only lead to the warning
			return nil
		}
		data = s.headerID()
	}
	id, _, ok := registry.CutID(data)
	if !ok {
		return nil
	}
	if s.registry == nil {
		s.unchecked = "the pipeline has no kafka.schema_registry"
		return nil
	}
	sc, cause := s.schemaOf(ctx, id)
	switch {
	case cause == interrupted:
		return cause
	case cause != nil && s.unchecked == "":
		s.unchecked = cause.Detail
	case cause == nil && sc.format == "json" && sc.unreadable:
		return sc.refusal()
	}
	return nil
}
