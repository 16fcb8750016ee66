package expr

import (
	"fmt"

	"github.com/expr-lang/expr/ast"
)

// A TextColumn is a lookup's column of a type that arrives as text, such as an enum or an interval.
type TextColumn struct {
	Type string
	// Whether < and == give for the text what they give for the type in SQL.
	SameOrder, SameEquality bool
}

// A textUse is what an operator does with its operands.
type textUse string

const (
	ordering textUse = "orders"
	equating textUse = "compares"
	adding   textUse = "concatenates"
)

func (t *TextColumn) suits(use textUse) bool {
	switch use {
	case ordering:
		return t.SameOrder
	case equating:
		return t.SameEquality
	}
	return false
}

// warnOfText notes each compiled operand that is a TextColumn for which SQL's operator has another result.
func (c *compiler) warnOfText(use textUse, operands ...ast.Node) {
	for _, node := range operands {
		source, path, ok := justField(node)
		if !ok || len(path) != 1 {
			continue
		}
		name := source + "." + path[0]
		column := c.textColumns[name]
		if column == nil || column.suits(use) {
			continue
		}
		c.warn(fmt.Sprintf("this %s %s as text, and not as SQL does its type %s; "+
			"compute with it in a view, or write string(%[2]s) if text is meant", use, name, column.Type))
	}
}
