package record

import (
	"context"
	"errors"
	"strings"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/format/avro"
	"github.com/enrichd/enrichd/internal/format/protobuf"
	"github.com/enrichd/enrichd/internal/format/registry"
)

// schemaState is what a source knows of the registry's schemas.
type schemaState struct {
	origin *origin // the decoder's
	side   schemaSide

	schemas map[schemaKey]*schema
	bytes   int // of their text
	last    *schema

	// hasSchema says that the data of the latest readFramed surely has a schema. A binary key may only look framed.
	hasSchema bool
	unchecked string // why the rules of some JSON's schema are not known
}

// A schemaKey has the topic, because one id means other schemas in other contexts.
type schemaKey struct {
	id    registry.ID
	topic string
}

// A schema is one of the registry's, compiled for a source.
type schema struct {
	schemaKey
	format     string // as the pipeline file spells it
	avro       *avro.Reader
	protobuf   *protobuf.Reader
	err        error  // why it cannot be used
	unreadable bool   // err is that its rules encrypt or encode
	rival      string // see registry.Schema
}

func (sc *schema) refusal() *deadletter.Cause {
	return malformed("schema %v cannot be used: %v", sc.id, sc.err)
}

// blame adds the schema's id to a cause, which may be nil.
func (sc *schema) blame(cause *deadletter.Cause) *deadletter.Cause {
	if cause == nil {
		return nil
	}
	return deadletter.Because(cause.Reason, "%s (schema %v)", cause.Detail, sc.id)
}

// usableSchema returns a schema that has compiled, and is of the format unless that is "".
func (s *source) usableSchema(ctx context.Context, id registry.ID, format string) (*schema, *deadletter.Cause) {
	sc, cause := s.schemaOf(ctx, id)
	switch {
	case cause != nil:
		return nil, cause
	case format != "" && format != sc.format:
		return nil, malformed("schema %v is for %s, but the stream's format is %s", id, sc.format, format)
	case sc.err != nil:
		s.hasSchema = s.hasSchema || sc.unreadable
		return nil, sc.refusal()
	}
	return sc, nil
}

// schemaOf returns the schema that an id means in the present message's topic.
func (s *source) schemaOf(ctx context.Context, id registry.ID) (sc *schema, cause *deadletter.Cause) {
	key := schemaKey{id, s.origin.topic}
	if s.last != nil && s.last.schemaKey == key {
		return s.last, nil
	}
	sc = s.schemas[key]
	if sc == nil {
		sc, cause = s.fetchSchema(ctx, key)
	}
	s.last = sc
	return sc, cause
}

// fetchSchema adds a schema to the cache, which is emptied when it is full.
func (s *source) fetchSchema(ctx context.Context, key schemaKey) (*schema, *deadletter.Cause) {
	const capacity, overhead = 512 << 10, 1 << 10 // of text, which is a few times smaller than what it compiles to
	if s.registry == nil {
		return nil, malformed("the message needs schema %v, but the pipeline has no kafka.schema_registry", key.id)
	}
	found, err := s.registry.Schema(ctx, key.topic+s.side.subjectSuffix, key.id)
	if unusable := new(registry.Unusable); errors.As(err, &unusable) {
		return nil, malformed("%v", err)
	} else if err != nil {
		return nil, interrupted
	}
	sc := &schema{schemaKey: key, format: strings.ToLower(found.Type), rival: found.Rival}
	switch {
	case found.Unreadable != nil:
		sc.err = found.Unreadable
		sc.unreadable = true
	case found.Type == registry.Avro:
		sc.avro, sc.err = avro.Compile(found, s.root)
	case found.Type == registry.Protobuf:
		sc.protobuf, sc.err = protobuf.Compile(found, s.root)
	case found.Type != registry.JSON:
		sc.err = errors.New("its type is not AVRO, PROTOBUF or JSON")
	}
	// One schema with many references does not push out all the others.
	size := min(found.Size()+overhead, capacity/16)
	s.bytes += size
	if s.schemas == nil || s.bytes > capacity {
		s.schemas = map[schemaKey]*schema{}
		s.bytes = size
	}
	s.schemas[key] = sc
	return sc, nil
}
