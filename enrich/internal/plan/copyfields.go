package plan

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/enrichd/enrichd/config"
)

// copiedField returns the expression that `copy` gives a column.
func copiedField(out config.Output, column string) string {
	return fmt.Sprintf("%s[%s]", out.Copy.Value, strconv.Quote(column))
}

// withCopied returns a table output's `columns`, and after them those that `copy` adds.
func (b *binder) withCopied(out *Output, scope *scopeBuilder) []config.Binding {
	file := out.File
	if file.Copy.Value == "" || out.Table == nil {
		return file.Columns
	}
	columns := slices.Clone(file.Columns)
	add := func(name config.Text) {
		isGiven := func(c config.Binding) bool { return out.Table.SameColumn(c.Name.Value, name.Value) }
		if !slices.ContainsFunc(columns, isGiven) {
			source := config.Text{Value: copiedField(file, name.Value), Pos: name.Pos}
			columns = append(columns, config.Binding{Name: name, Expr: source})
		}
	}
	// A key such as a serial primary key has a default, but the file has asked for it by name.
	for _, name := range file.UpsertKey {
		add(name)
	}
	if file.Version.Value != "" {
		add(file.Version)
	}
	from := scope.sources[scope.place(file.Copy.Value)].lookup
	for _, name := range out.Table.ColumnsWithoutDefault() {
		if from == nil || from.Master != nil && from.Master.KeyType(name) != nil {
			add(config.Text{Value: name, Pos: file.Copy.Pos})
		}
	}
	if len(columns) == 0 && (from == nil || from.Master != nil) {
		b.Fault(file.Copy.Pos, `"copy" fills no column of %s: each is generated, has a default, or is not in %s`,
			file.Table.Value, file.Copy.Value)
	}
	return columns
}
