package enrich

import (
	"fmt"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
)

// An asOfPlan picks the versions of a master row that were valid at a record's time. All versions of
// a key are probed for and cached together, so that records of any time share them.
type asOfPlan struct {
	time     *expr.Program
	from, to int // in a master row's tuple
	values   []value.Value
}

func (c *checker) bindAsOf(l *lookupPlan, asOf *config.AsOf) *asOfPlan {
	a := &asOfPlan{time: c.compile(asOf.Time, l.scope)}
	if l.table != nil {
		var err error
		a.from, err = l.table.SelectTime(asOf.From.Value)
		c.ok(asOf.From.Pos, err)
		a.to, err = l.table.SelectTime(asOf.To.Value)
		c.ok(asOf.To.Pos, err)
	}
	a.values = make([]value.Value, max(a.from, a.to)+1)
	return a
}

// timeOf returns a row's time, which like a key matches nothing if it is null.
func (a *asOfPlan) timeOf(row []value.Value) (micros int64, possible bool, err error) {
	v, err := a.time.Eval(row)
	if err != nil || v.IsNull() || v.Kind() == value.String && v.Str() == "" {
		return 0, false, err
	}
	if v, err = v.AsTime(); err != nil {
		return 0, false, fmt.Errorf("as_of: %w", err)
	}
	return v.To(value.Time, a.time.Zone).Micros(), true, nil
}

func (a *asOfPlan) valid(master value.Tuple, micros int64) bool {
	value.Unpack(master, a.values)
	from := a.values[a.from]
	to := a.values[a.to]
	return (from.IsNull() || from.IsTime() && from.To(value.Time, a.time.Zone).Micros() <= micros) &&
		(!to.IsTime() || micros < to.To(value.Time, a.time.Zone).Micros())
}
