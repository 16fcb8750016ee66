package sink

import (
	"slices"
	"strings"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/pick"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// A jsonRow writes rows as JSON objects, each on one line.
type jsonRow struct {
	output  *plan.Output
	members []string        // by column: its name, quoted, and a colon
	columns map[string]bool // with `copy`: their names
	label   string          // a first member, with its comma
}

func newJSONRow(output *plan.Output) *jsonRow {
	j := &jsonRow{output: output}
	for _, column := range output.Columns {
		j.members = append(j.members, string(jsonscan.AppendQuoted(nil, column.Name))+":")
	}
	if output.Copy != nil {
		j.columns = map[string]bool{}
		for _, column := range output.Columns {
			j.columns[column.Name] = true
		}
	}
	return j
}

// JSONLines returns the formats of a preview, whatever the outputs are. If they are several, a row names its own.
func JSONLines(p *plan.Plan) (formats []RowFormat) {
	for _, output := range p.Outputs {
		j := newJSONRow(output)
		if len(p.Outputs) > 1 {
			j.label = `"_output":` + string(jsonscan.AppendQuoted(nil, output.Output)) + ","
		}
		formats = append(formats, func(dst []byte, values []value.Value) []byte {
			return append(j.append(dst, values), '\n')
		})
	}
	return formats
}

// append appends a row. A delete has only the key, and so has the old key of a row that moves.
// A partial update lacks the columns that are kept.
func (j *jsonRow) append(dst []byte, values []value.Value) []byte {
	action := ""
	if j.output.Upsert != nil {
		action = values[len(j.members)].Str()
	}
	deleted := warehouse.Removes(action)
	dst = append(append(dst, '{'), j.label...)
	if j.output.Copy != nil {
		dst = j.appendCopied(dst, values[len(j.members)])
	}
	if deleted {
		dst = append(dst, `"_deleted":true,`...)
	}
	for i, member := range j.members {
		kept := !deleted && action != "" && strings.IndexByte(warehouse.KeptColumns, action[i]) >= 0
		if kept || deleted && !j.output.Columns[i].IsKey {
			continue
		}
		start := len(dst)
		dst = values[i].AppendJSON(append(dst, member...))
		if values[i].Kind() == value.JSON { // it is copied as it came, perhaps on several lines
			dst = joinLines(dst, start)
		}
		dst = append(dst, ',')
	}
	return pick.Close(dst, '}')
}

// appendCopied appends the members of an object, or of null none, but for those that a column replaces.
func (j *jsonRow) appendCopied(dst []byte, object value.Value) []byte {
	if object.IsNull() {
		return dst
	}
	start := len(dst)
	for name, raw := range jsonscan.Members(object.Str()) {
		if !j.columns[name] {
			dst = append(jsonscan.AppendQuoted(dst, name), ':')
			dst = append(append(dst, raw...), ',')
		}
	}
	return joinLines(dst, start)
}

// joinLines removes the line breaks from the JSON that starts somewhere in data.
func joinLines(data []byte, start int) []byte {
	return data[:start+len(slices.DeleteFunc(data[start:], isLineBreak))]
}

func isLineBreak(b byte) bool { return b == '\n' || b == '\r' }
