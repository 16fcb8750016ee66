package record

import (
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// isArrayInColumn reports whether a field is an unnested array inside a column of change events.
func (d *Decoder) isArrayInColumn(f field) bool {
	return d.options.Debezium && f.elements != nil && len(f.path) > 1
}

// refuseTextColumn is for an array inside a json column. Without a schema that column is a string, into which no path
// looks. The array would pass for null, and its rows would be lost in silence.
func (d *Decoder) refuseTextColumn(field int) {
	column := *d.body.at(d.event.after.paths[field][0])
	if d.op == "d" || isPlaceholder(column) {
		column = *d.body.at(d.event.before.paths[field][0])
	}
	text := column.Str()
	holdsObject := column.Kind() == value.String && strings.HasPrefix(text[jsonscan.Space(text, 0):], "{")
	if holdsObject && d.values[field].IsNull() {
		const format = "the column %s is JSON in a string, since the event has no schema; look into it with fromJSON"
		d.values[field] = value.OfString(fmt.Sprintf(format, d.fields[field].path[0])) // see pick.Elements
	}
}
