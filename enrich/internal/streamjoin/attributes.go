package streamjoin

import (
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/logical"
)

// Attributes encode the values that a stream is joined on, as multijoin compares them. One goroutine uses them.
type Attributes struct {
	stream   *plan.Stream
	list     []plan.Attribute
	programs []*expr.Program // by attribute; nil for one that is just a field
	seen     []keyKinds      // by attribute
}

// NewAttributes returns those of a joined stream.
func NewAttributes(s *plan.Stream) *Attributes { return newAttributes(s, s.Joined.Attributes) }

// NewDedupeKey returns the parts of the key of a stream's `dedupe`, or nil if it has none.
func NewDedupeKey(s *plan.Stream) *Attributes {
	if s.Repeats == nil {
		return nil
	}
	return newAttributes(s, s.Repeats.Key)
}

// Len returns their number.
func (a *Attributes) Len() int { return len(a.list) }

func newAttributes(s *plan.Stream, list []plan.Attribute) *Attributes {
	a := &Attributes{stream: s, list: list, programs: make([]*expr.Program, len(list)), seen: make([]keyKinds, len(list))}
	for i, attribute := range list {
		if attribute.Expr != nil {
			a.programs[i] = attribute.Expr.Compile()
		}
	}
	return a
}

// Append appends attribute i of a decoded record, so that equal values, and no others, give equal bytes.
// A null, which matches nothing, gives none.
func (a *Attributes) Append(dst []byte, i int, values []value.Value) ([]byte, error) {
	attribute := &a.list[i]
	var v value.Value
	var err error
	if program := a.programs[i]; program != nil {
		v, err = program.Eval(values)
	} else {
		v = values[attribute.Field]
	}
	switch {
	case err != nil || v.IsNull():
		return dst, err
	case attribute.Band:
		return appendBandValue(dst, v)
	}
	key, kinds, err := a.keyOf(attribute, v)
	if err != nil {
		return dst, err
	}
	a.seen[i] |= kinds
	if key.Kind() == value.String && key.Str() == "" {
		return append(dst, 0), nil // tells the empty text from null; no other text has a zero
	}
	return key.AppendText(dst), nil
}

// hexPrefix starts the text of bytes, as PostgreSQL writes them.
const hexPrefix = `\x`

// keyOf returns the one value that stands for all that are equal to v.
func (a *Attributes) keyOf(attribute *plan.Attribute, v value.Value) (value.Value, keyKinds, error) {
	switch {
	case v.Kind() == value.Number:
		return v.Trim(), plainKeys, nil
	case v.Kind() == value.JSON:
		return v, 0, fmt.Errorf("%v is not a single value", v)
	case v.Kind() == value.Unchanged || v.Str() == logical.Unavailable:
		return v, 0, plan.ErrUnchanged
	case v.IsTime():
		return v.To(value.Time, a.stream.Timezone), timeKeys, nil
	case v.Kind() == value.String:
		return keyOfText(attribute, v)
	case v.Kind() != value.Bytes:
		return v, plainKeys, nil
	case value.Storable(v.Str()) && !strings.HasPrefix(v.Str(), hexPrefix): // or they would equal those that they spell
		return value.OfString(v.Str()), plainKeys | readableBytes, nil
	}
	return v, binaryKeys, nil
}

func keyOfText(attribute *plan.Attribute, v value.Value) (value.Value, keyKinds, error) {
	text := v.Str()
	isText := value.Storable(text)
	// Two message keys are equal if their bytes are, whatever their format is.
	opaque := attribute.Raw && !attribute.Typed
	switch {
	case !isText && opaque:
		return value.OfBytes(text), binaryKeys, nil
	case !isText && attribute.Raw:
		return v, 0, fmt.Errorf("%v is not text; for a message's key, set the stream's key_format", v)
	case !isText:
		return v, 0, fmt.Errorf("%v is not text: it is not UTF-8, or has a zero byte", v)
	case strings.HasPrefix(text, hexPrefix):
		return v, binaryKeys | hexText, nil
	}
	return v, plainKeys, nil
}

func appendBandValue(dst []byte, v value.Value) ([]byte, error) {
	if v.Kind() == value.String && v.Str() == "" { // as a number, that is null
		return dst, nil
	}
	n, ok := v.AsNumber()
	if !ok || !n.Computable() {
		return dst, fmt.Errorf("%v is not a number that a band can compare", v)
	}
	return n.AppendText(dst), nil
}
