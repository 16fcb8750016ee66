package plan

import (
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/debezium"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// An eventColumn is a column of a change event that an expression copies, as it is, to a column or a key.
type eventColumn struct {
	to *pg.Type

	// In a Scope's row:
	schemaless *int
	choices    []eventChoice // in place of schemaless, if the expression chooses among columns and other values
	absent     *int          // nil unless Debezium may omit columns of the type
	bareUpdate *int          // nil unless Debezium has no placeholder for the type
	embedded   *int          // nil unless the value is an element of the column
}

// An eventChoice is a column that an expression such as a ?? b may give. Both are places in the row.
type eventChoice struct {
	value, schemaless *int
}

// Decode takes the expression's value for a row. If that is a column of a change event, it returns what the value
// stands for in the type that it is copied to. Any other value stays as it is.
func (e *Expr) Decode(v value.Value, row []value.Value) (value.Value, error) {
	if e.event == nil {
		return v, nil
	}
	return e.event.decode(v, row)
}

func (c *eventColumn) decode(v value.Value, row []value.Value) (value.Value, error) {
	schemaless := c.schemaless
	for _, choice := range c.choices {
		if schemaless == nil && v == row[*choice.value] {
			schemaless = choice.schemaless
		}
	}
	switch {
	case schemaless == nil: // the expression has chosen another value
		return v, nil
	case c.embedded != nil && row[*c.embedded].IsTrue(): // the elements of a json column are not encoded
		return v, nil
	case v.IsNull() && c.absent != nil && row[*c.absent].IsTrue():
		return v, debezium.Omitted(c.to)
	case row[*schemaless].IsTrue():
		return debezium.Decode(v, c.to)
	}
	return debezium.Convert(v, c.to)
}

// bindEventColumn notes if an expression may give a column of change events untouched. The type may be nil.
func (e *Expr) bindEventColumn(to *pg.Type, scope *scopeBuilder) {
	if to == nil {
		return
	}
	name, path, _ := expr.JustField(e.source)
	if place := scope.place(name); place >= 0 && len(path) == 0 && scope.sources[place].ofEvents != nil {
		e.bindEventElement(to, scope, place)
		return
	}
	stream := scope.stream(name)
	if !isEventColumn(stream, path) {
		e.bindEventChoices(to, scope)
		return
	}
	e.event = &eventColumn{to: to, schemaless: scope.add(stream.Index, stream.Layout.AddSchemaless())}
	if len(path) == 1 && debezium.Omitted(to) != nil {
		e.event.absent = scope.add(stream.Index, stream.Layout.AddAbsent(path))
	}
	if len(path) == 1 && debezium.LacksPlaceholder(to) {
		e.event.bareUpdate = scope.add(stream.Index, stream.Layout.AddBareUpdate())
	}
}

// bindEventElement is for an element of an array column, which Debezium encodes as it does a column of that type.
func (e *Expr) bindEventElement(to *pg.Type, scope *scopeBuilder, place int) {
	element := scope.sources[place]
	e.event = &eventColumn{
		to:         to,
		schemaless: scope.add(element.ofEvents.Index, element.ofEvents.Layout.AddSchemaless()),
		embedded:   scope.add(place, element.layout.AddEmbedded()),
	}
}

func (e *Expr) bindEventChoices(to *pg.Type, scope *scopeBuilder) {
	var choices []eventChoice
	for _, field := range expr.Choices(e.source) {
		if stream := scope.stream(field.Source); isEventColumn(stream, field.Path) {
			choices = append(choices, eventChoice{
				value:      scope.add(stream.Index, stream.Layout.Add(field.Path)),
				schemaless: scope.add(stream.Index, stream.Layout.AddSchemaless()),
			})
		}
	}
	if choices != nil {
		e.event = &eventColumn{to: to, choices: choices}
	}
}

// NullIsInDoubt reports whether a null of the expression may stand for a large value that an update did not change.
func (e *Expr) NullIsInDoubt(row []value.Value) bool {
	return e.event != nil && e.event.bareUpdate != nil && row[*e.event.bareUpdate].IsTrue()
}

// isEventColumn reports whether a path names a column of the source's table, which Debezium has encoded by its type.
// The members of a JSON column are not encoded, nor is what Kafka and the envelope say of an event.
func isEventColumn(stream *Stream, path []string) bool {
	if stream == nil || !stream.Debezium {
		return false
	}
	notColumns := []string{
		"_key", "_before", "_source", "_op", "_topic", "_partition", "_offset", "_timestamp", "_headers",
	}
	switch len(path) {
	case 1:
		return !slices.Contains(notColumns, path[0])
	case 2:
		return path[0] == "_key" || path[0] == "_before"
	}
	return false
}

// warnOfLoss warns if Debezium changes the values of a column before it writes them, which no event then shows.
func (b *binder) warnOfLoss(name config.Text, e *Expr) {
	if e == nil || e.event == nil {
		return
	}
	for _, loss := range debezium.Losses(e.event.to) {
		b.Warn(name.Pos, "column %s: %s", name.Value, loss)
	}
}
