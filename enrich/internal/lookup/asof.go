package lookup

import (
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/value"
)

// A versionFilter picks the versions of a master row that were valid at a record's time. All versions of
// a key are probed for and cached together, so that records of any time share them.
type versionFilter struct {
	*plan.Validity
	values []value.Value // of a master row, up to the later of the two columns
}

func (f *versionFilter) validAt(masterRow value.Tuple, micros int64) bool {
	value.Unpack(masterRow, f.values)
	from := f.values[f.From]
	to := f.values[f.To]
	// A bound that is neither null nor a time lies after the last year that a time can have.
	begun := from.IsNull() || from.IsTime() && f.microsOf(from) <= micros
	ended := to.IsTime() && f.microsOf(to) <= micros
	return begun && !ended
}

func (f *versionFilter) microsOf(v value.Value) int64 { return v.To(value.Time, f.Time.Zone).Micros() }
