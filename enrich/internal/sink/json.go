package sink

import (
	"slices"
	"strings"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// A jsonRow writes rows as JSON objects, each on one line.
type jsonRow struct {
	output  *plan.Output
	members []string // by column: its name, quoted, and a colon
}

func newJSONRow(output *plan.Output) *jsonRow {
	j := &jsonRow{output: output}
	for _, column := range output.Columns {
		j.members = append(j.members, string(jsonscan.AppendQuoted(nil, column.Name))+":")
	}
	return j
}

// JSONLines returns the format of a preview, whatever the output is.
func JSONLines(output *plan.Output) RowFormat {
	j := newJSONRow(output)
	return func(dst []byte, values []value.Value) []byte { return append(j.append(dst, values), '\n') }
}

// append appends a row. A delete has only the key, and so has the old key of a row that moves.
// A partial update lacks the columns that are kept.
func (j *jsonRow) append(dst []byte, values []value.Value) []byte {
	action := ""
	if j.output.Upsert != nil {
		action = values[len(j.members)].Str()
	}
	deleted := warehouse.Removes(action)
	dst = append(dst, '{')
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
			oneLine := slices.DeleteFunc(dst[start:], isLineBreak)
			dst = dst[:start+len(oneLine)]
		}
		dst = append(dst, ',')
	}
	dst[len(dst)-1] = '}'
	return dst
}

func isLineBreak(b byte) bool { return b == '\n' || b == '\r' }
