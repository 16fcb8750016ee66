package record

import (
	"errors"
	"strings"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/connect"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/pick"
	"github.com/enrichd/enrichd/internal/format/registry"
)

// A source reads the fields below one root from the values or the keys of messages, in any format.
type source struct {
	pick.Tuple
	root     *pick.Node
	connect  *connect.Reader
	registry *registry.Client
	schemaState

	debezium bool
	nan      string // the stream's setting
	finite   []byte // the present message with its bare NaN and Infinity replaced, if it has any
	typed    bool   // the present message has a schema that can hold Debezium's names for types
}

func newSource(options Options) *source {
	root := pick.NewRoot()
	s := &source{root: root, connect: connect.NewReader(root, options.Debezium), registry: options.Registry}
	s.debezium = options.Debezium
	s.nan = options.NaN
	s.schemaState = schemaState{origin: options.origin, side: valueSide}
	return s
}

// slot returns a new slot of the tuple.
func (s *source) slot() int {
	s.Values = append(s.Values, value.Value{})
	return len(s.Values) - 1
}

// want returns the slot of the value at a node.
func (s *source) want(n *pick.Node) int { return s.Reserve(&n.Slot) }

// wantField returns the slot of a field, given the node at its path.
func (s *source) wantField(n *pick.Node, f field) int {
	slot := s.Reserve(f.slotAt(n))
	if f.elements != nil {
		n.Each.ReadsText = s.debezium // without a schema, a json column is a string
	}
	return slot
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
		s.typed = s.connect.Schema() != "null"
		return payload, true, nil
	}
	s.typed = false
	start := jsonscan.Space(text, 0)
	end := s.Scan(text, start, s.root, 0)
	err := jsonscan.Finish(text, end)
	switch {
	case err == nil:
		return text[start:end], false, nil
	case errors.Is(err, jsonscan.ErrTooDeep):
		return "", false, pick.TooDeep()
	case jsonscan.FailedAtNotFinite(text, end):
		return s.readNotFinite(text, err)
	default:
		return "", false, malformed("%v%s", err, encodingHint(text))
	}
}

// readNotFinite is readJSON for text whose scan has failed at a bare NaN or Infinity. It rewrites the text and starts
// again, so that other messages pay nothing, and all that comes later sees valid JSON.
func (s *source) readNotFinite(text string, failure error) (raw string, wrapped bool, cause *deadletter.Cause) {
	const mostKept = 1 << 20
	if s.nan != "as_null" && s.nan != "keep" {
		return "", false, malformed(`%v, or set the stream's "nan" to as_null or keep`, failure)
	}
	if cap(s.finite) > mostKept {
		s.finite = nil
	}
	s.finite = jsonscan.AppendFinite(s.finite[:0], text, s.nan == "keep")
	finite := value.Borrow(s.finite)
	_, err := jsonscan.Validate(finite)
	switch {
	case errors.Is(err, jsonscan.ErrTooDeep):
		return "", false, pick.TooDeep()
	case err != nil:
		return "", false, malformed("with NaN and Infinity replaced, the message is still %v", err)
	}
	s.Reset()
	return s.readJSON(finite)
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
