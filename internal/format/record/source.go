package record

import (
	"context"
	"encoding/binary"
	"errors"
	"strings"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/avro"
	"github.com/enrichd/enrichd/internal/format/connect"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/pick"
	"github.com/enrichd/enrichd/internal/format/protobuf"
	"github.com/enrichd/enrichd/internal/format/registry"
)

// frameSize is that of Schema Registry framing: a zero, and the schema's id in four bytes.
const frameSize = 5

func isFramed(data []byte) bool { return len(data) >= frameSize && data[0] == 0 }

// A source reads the fields below one root from the values or the keys of messages, in any format.
type source struct {
	pick.Tuple
	root     *pick.Node
	connect  *connect.Reader
	registry *registry.Client

	schemas map[uint32]*schema
	bytes   int // of their text
	last    *schema
}

// A schema is one of the registry's, compiled for a source.
type schema struct {
	id       uint32
	format   string // as the pipeline file spells it
	avro     *avro.Reader
	protobuf *protobuf.Reader
	err      error // why it did not compile
}

func newSource(options Options) *source {
	root := pick.NewRoot()
	return &source{root: root, connect: connect.NewReader(root, options.Debezium), registry: options.Registry}
}

// slot returns a new slot of the tuple.
func (s *source) slot() int {
	s.Values = append(s.Values, value.Value{})
	return len(s.Values) - 1
}

// want returns the slot of the value at a node.
func (s *source) want(n *pick.Node) int {
	if n.Slot == pick.None {
		n.Slot = s.slot()
	}
	return n.Slot
}

// slotError returns why a slot has no value, or nil.
func (s *source) slotError(slot int) error {
	for _, f := range s.Errors {
		if f.Slot == slot {
			return f.Err
		}
	}
	return nil
}

// readJSON returns the JSON value that it took the fields from, and whether that was the payload of a wrapper.
func (s *source) readJSON(text string) (raw string, wrapped bool, cause *deadletter.Cause) {
	text = strings.TrimPrefix(text, "\uFEFF")
	if payload := s.connect.Read(text, &s.Tuple); payload != "" {
		if len(s.JSON) > pick.MostJSON {
			return "", false, pick.TooLong()
		}
		return payload, true, nil
	}
	start := jsonscan.Space(text, 0)
	end := s.Scan(text, start, s.root, 0)
	err := jsonscan.Finish(text, end)
	switch {
	case err == nil:
		return text[start:end], false, nil
	case errors.Is(err, jsonscan.ErrTooDeep):
		return "", false, pick.TooDeep()
	default:
		return "", false, malformed("%v%s", err, encodingHint(text))
	}
}

// isUTF16 reports whether s starts with UTF-16's byte order mark or opening brace, in either byte order.
func isUTF16(s string) bool {
	if len(s) < 2 {
		return false
	}
	switch s[:2] {
	case "\xFF\xFE", "\xFE\xFF", "{\x00", "\x00{":
		return true
	}
	return false
}

func encodingHint(s string) string {
	switch {
	case s == "":
		return "; the message is empty"
	case isUTF16(s):
		return "; the message looks like UTF-16, and JSON must be UTF-8"
	}
	return ""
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
