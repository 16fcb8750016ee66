package record

import (
	"slices"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
)

// A withheldField cannot be had from the present message. With several outputs, that is a fault only if one of them
// comes to use it, which its filter may prevent.
type withheldField struct {
	index int
	why   string
}

// withhold takes the cause, if any, that a field cannot be had. It returns it if the whole record must be refused.
func (d *Decoder) withhold(field int, cause *deadletter.Cause) *deadletter.Cause {
	if cause == nil || cause == interrupted || !d.options.Withholds {
		return cause
	}
	vital := slices.Contains(d.options.KeyFields, field) || slices.Contains(d.options.Vital, field)
	if vital || cause.Reason != deadletter.BadValue || d.fields[field].role != content {
		return cause
	}
	d.withheld = append(d.withheld, withheldField{index: field, why: cause.Detail})
	return nil
}

// setWithheld comes last, because one field's value may be on the path to another.
func (d *Decoder) setWithheld() {
	for _, f := range slices.Backward(d.withheld) { // so that a field's first cause counts
		d.values[f.index] = value.OfWithheld(f.why)
	}
}
