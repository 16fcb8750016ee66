package streamjoin

import (
	"fmt"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
)

// Attributes encode the values that a stream is joined on, as multijoin compares them. One goroutine uses them.
type Attributes struct {
	stream   *plan.Stream
	programs []*expr.Program // by attribute; nil for one that is just a field
}

// NewAttributes returns those of a joined stream.
func NewAttributes(s *plan.Stream) *Attributes {
	a := &Attributes{stream: s, programs: make([]*expr.Program, len(s.Joined.Attributes))}
	for i, attribute := range s.Joined.Attributes {
		if attribute.Expr != nil {
			a.programs[i] = attribute.Expr.Compile()
		}
	}
	return a
}

// Append appends attribute i of a decoded record, so that equal values, and no others, give equal bytes.
// A null, which matches nothing, gives none.
func (a *Attributes) Append(dst []byte, i int, values []value.Value) ([]byte, error) {
	attribute := &a.stream.Joined.Attributes[i]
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
	case v.Kind() == value.JSON:
		return dst, fmt.Errorf("%v is not a single value", v)
	case v.Kind() == value.Number:
		v = v.Trim()
	case v.IsTime():
		v = v.To(value.Time, a.stream.Timezone)
	case v.Kind() == value.String && (v.Str() == "" || v.Str()[0] == 0):
		dst = append(dst, 0) // tells the empty text from null, and a text that starts with a zero from the empty one
	}
	return v.AppendText(dst), nil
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
