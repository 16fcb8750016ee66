package record

import (
	"context"
	"encoding/binary"
	"errors"
	"strings"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/avro"
	"github.com/enrichd/enrichd/internal/format/protobuf"
	"github.com/enrichd/enrichd/internal/format/registry"
)

// frameSize is that of Schema Registry framing: a zero, and the schema's id in four bytes.
const frameSize = 5

func isFramed(data []byte) bool { return len(data) >= frameSize && data[0] == 0 }

// A schema is one of the registry's, compiled for a source.
type schema struct {
	id       uint32
	format   string // as the pipeline file spells it
	avro     *avro.Reader
	protobuf *protobuf.Reader
	err      error // why it did not compile
}

// readFramed reads framed data by its schema, which must be of the format unless that is "".
// If ctx ends while it waits for the registry, the cause is interrupted.
func (s *source) readFramed(ctx context.Context, data []byte, format string) (cause *deadletter.Cause) {
	id := binary.BigEndian.Uint32(data[1:])
	body := data[frameSize:]
	if s.last == nil || s.last.id != id {
		s.last, cause = s.schemaOf(ctx, id)
		if cause != nil {
			return cause
		}
	}
	sc := s.last
	switch {
	case format != "" && format != sc.format:
		return malformed("schema %d is for %s, but the stream's format is %s", id, sc.format, format)
	case sc.err != nil:
		return malformed("schema %d cannot be used: %v", id, sc.err)
	case sc.avro != nil:
		cause = sc.avro.Read(value.Borrow(body), &s.Tuple)
	case sc.protobuf != nil:
		cause = sc.protobuf.Read(body, &s.Tuple)
	default:
		_, _, cause = s.readJSON(value.Borrow(body))
	}
	if cause != nil {
		return deadletter.Because(cause.Reason, "%s (schema %d)", cause.Detail, id)
	}
	return nil
}

// schemaOf returns a compiled schema. The cache of those is emptied when it is full.
func (s *source) schemaOf(ctx context.Context, id uint32) (*schema, *deadletter.Cause) {
	const capacity, overhead = 512 << 10, 1 << 10 // of text, which is a few times smaller than what it compiles to
	if sc := s.schemas[id]; sc != nil {
		return sc, nil
	}
	if s.registry == nil {
		return nil, malformed("the message needs schema %d, but the pipeline has no kafka.schema_registry", id)
	}
	found, err := s.registry.Schema(ctx, id)
	if unusable := new(registry.Unusable); errors.As(err, &unusable) {
		return nil, malformed("%v", err)
	} else if err != nil {
		return nil, interrupted
	}
	sc := &schema{id: id, format: strings.ToLower(found.Type)}
	switch found.Type {
	case registry.Avro:
		sc.avro, sc.err = avro.Compile(found, s.root)
	case registry.Protobuf:
		sc.protobuf, sc.err = protobuf.Compile(found, s.root)
	case registry.JSON:
	default:
		sc.err = errors.New("its type is not AVRO, PROTOBUF or JSON")
	}
	// One schema with many references does not push out all the others.
	size := min(found.Size()+overhead, capacity/16)
	s.bytes += size
	if s.schemas == nil || s.bytes > capacity {
		s.schemas = map[uint32]*schema{}
		s.bytes = size
	}
	s.schemas[id] = sc
	return sc, nil
}
