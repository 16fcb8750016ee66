package shape

import (
	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/value"
)

// A filter decides only what is certain. A row for which a condition fails goes on, unless another drops it. The sink,
// which applies the whole filter to every row, reports the failure unless an earlier part guards against it.
type filter struct {
	tag          flow.Tag // of the rows that it judges
	keepsLeftOut bool
	row          *plan.Row
	deleteWhen   []*plan.Condition
	conditions   []*plan.Condition
}

func newFilter(p *plan.Filter) *filter {
	f := &filter{tag: flow.TagOf(p.Branch), keepsLeftOut: p.KeepsLeftOut, row: p.Scope.NewRow()}
	for _, e := range p.DeleteWhen {
		f.deleteWhen = append(f.deleteWhen, plan.NewCondition(e))
	}
	for _, e := range p.Conditions {
		f.conditions = append(f.conditions, plan.NewCondition(e))
	}
	return f
}

// next takes the dropped rows out of the batch itself.
func (f *filter) next(b *flow.Batch, _ int) (*flow.Batch, int) {
	kept := 0
	for row, record := range b.RecordOf {
		tag := b.Tag(row)
		if tag == f.tag {
			values := f.row.Unpack(b.Row(row))
			partial := b.Action(record).MayLackFields()
			switch {
			case f.allDelete(values, partial):
				tag |= flow.LeftOut
			case f.drops(values, partial):
				b.Skipped.Filtered++
				if !f.keepsLeftOut {
					continue
				}
				tag |= flow.LeftOut
			}
		}
		b.RecordOf[kept] = record
		copy(b.Row(kept), b.Row(row))
		b.SetTag(kept, tag)
		kept++
	}
	b.Truncate(kept)
	return b, done
}

func (f *filter) allDelete(row []value.Value, partial bool) bool {
	for _, condition := range f.deleteWhen {
		if holds, _ := condition.Holds(row, partial); !holds {
			return false
		}
	}
	return f.deleteWhen != nil
}

func (f *filter) drops(row []value.Value, partial bool) bool {
	for _, condition := range f.conditions {
		if holds, err := condition.Holds(row, partial); err == nil && !holds {
			return true
		}
	}
	return false
}
