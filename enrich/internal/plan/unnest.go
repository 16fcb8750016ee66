package plan

import (
	"errors"
	"math"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
)

// An Unnest is an entry of `unnest`.
type Unnest struct {
	config.Unnest
	Path
	Scope    *Scope
	Layout   *record.Layout // the members of an element that are in use
	Computed *Expr          // nil if the array is just a field, which the decoder has then split already

	field *int // in the row, without Computed
}

// Field returns the array of an Unnest that is not Computed.
func (u *Unnest) Field(row []value.Value) value.Value { return row[*u.field] }

// ErrRecordTooLarge says that a record has passed Budget.Record.
var ErrRecordTooLarge = errors.New("the record's rows take more than 8 MiB, and more than an eighth of `memory`")

// RecordBytes returns the most that several rows of one record may take. Only a pipeline that unnests has a limit:
// there each row may repeat a large field of the record, or have a wide master row of its own.
func (p *Plan) RecordBytes() int {
	for _, step := range p.Steps {
		if _, unnests := step.(*Unnest); unnests {
			return p.Budget.Record
		}
	}
	return Unlimited
}

// Unlimited is the RecordBytes of a pipeline without a limit.
const Unlimited = math.MaxInt / 2

func (b *binder) bindUnnest(c *chain, file config.Unnest) {
	u := &Unnest{Unnest: file, Path: c.Path}
	scope := newScopeBuilder(c.sources)
	element := source{name: file.Name.Value}
	place, path := scope.justField(file.Of.Value)
	if place >= 0 && c.sources[place].layout.CanAddElements(path) {
		parent := c.sources[place]
		var field int
		field, u.Layout = parent.layout.AddElements(path, element.name)
		u.field = scope.add(place, field)
		element.zone = parent.zone
		if isEventColumn(parent.stream, path) {
			element.ofEvents = parent.stream
		}
	} else {
		u.Computed = b.bindExpr(file.Of, scope)
		u.Layout = record.NewElementLayout(element.name, b.streamLayouts()...)
		element.zone = u.Computed.Zone
	}
	u.Scope = scope.build()
	element.layout = u.Layout
	element.lookedUp = u.Scope.ReadsLookups()
	b.extend(c, u, element)
}

func (b *binder) streamLayouts() (layouts []*record.Layout) {
	for _, s := range b.plan.Streams {
		layouts = append(layouts, s.Layout)
	}
	return layouts
}
