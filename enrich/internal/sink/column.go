package sink

import (
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
)

// A column computes one value of a finished row.
type column struct {
	plan.Column
	program *expr.Program
}

func compileColumns(output *plan.Output) (columns []column) {
	for _, c := range output.Columns {
		program := c.Compile()
		program.GivesTimes = c.Type != nil && c.Type.Elem != nil && c.Type.Elem.IsTime()
		columns = append(columns, column{Column: c, program: program})
	}
	return columns
}

// compute returns the value as its column takes it.
func (c *column) compute(row []value.Value) (value.Value, error) {
	v, err := c.program.Eval(row)
	if err == nil {
		v, err = c.Decode(v, row)
	}
	if err != nil {
		return v, err
	}
	if c.Type == nil {
		if v.Kind() != value.Bytes && !utf8.ValidString(v.Str()) {
			err = fmt.Errorf("%v is not valid UTF-8, which JSON must be", v)
		}
		return v, err
	}
	if c.IsKey {
		if err := c.Type.CheckKey(v); err != nil {
			return v, err
		}
	}
	return c.Type.Fit(v, c.Zone)
}

func (c *column) because(err error) *deadletter.Cause {
	return deadletter.Because(deadletter.BadValue, "column %s: %v", c.Name, err)
}

// filters are the pipeline's and an output's own.
type filters struct {
	whole, parts []*plan.Condition
}

func newFilters(output *plan.Output) (f filters) {
	for _, e := range output.Filters {
		f.whole = append(f.whole, plan.NewCondition(e))
	}
	for _, e := range output.FilterParts {
		f.parts = append(f.parts, plan.NewCondition(e))
	}
	return f
}

func (f *filters) pass(row []value.Value, partial bool) (bool, *deadletter.Cause) {
	for _, filter := range f.whole {
		holds, err := filter.Holds(row, partial)
		if err != nil && !f.dropsDespiteMissing(filter, row) {
			return false, deadletter.Because(deadletter.BadValue, "filter: %v", err)
		}
		if !holds {
			return false, nil
		}
	}
	return true, nil
}

// dropsDespiteMissing reports whether a filter has failed for a field that the record lacks, and a part that does
// without it drops the row anyway.
func (f *filters) dropsDespiteMissing(failed *plan.Condition, row []value.Value) bool {
	drops := func(part *plan.Condition) bool {
		holds, err := part.Holds(row, true)
		return err == nil && !holds
	}
	return failed.Missing(row) != nil && slices.ContainsFunc(f.parts, drops)
}
