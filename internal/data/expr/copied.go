package expr

import (
	"slices"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/parser"
)

// Copies reports whether some mentions of a source's field, and whether all, can only become the result untouched:
// as the whole expression, an operand of ?? or coalesce, or a branch of a condition.
func Copies(source, name, field string) (some, all bool) {
	tree, err := parser.Parse(source)
	if err != nil {
		return false, false
	}
	copied := copiedFields(tree.Node)
	mentioned := mentions{}
	ast.Walk(&tree.Node, &mentioned)
	all = true
	for _, f := range mentioned {
		if f.source.Value == name && f.name == field {
			isCopied := slices.Contains(copied, f)
			some = some || isCopied
			all = all && isCopied
		}
	}
	return some, some && all
}

// A mention is one place where an expression names a field.
type mention struct {
	source *ast.IdentifierNode
	name   string
}

type mentions []mention

func (m *mentions) Visit(node *ast.Node) {
	if member, ok := (*node).(*ast.MemberNode); ok {
		*m = append(*m, copiedFields(member)...)
	}
}

func copiedFields(node ast.Node) []mention {
	switch n := node.(type) {
	case *ast.ChainNode:
		return copiedFields(n.Node)
	case *ast.VariableDeclaratorNode:
		return copiedFields(n.Expr)
	case *ast.ConditionalNode:
		if n.Exp1 != n.Cond { // in a ?: b, the one node is also the condition
			return append(copiedFields(n.Exp1), copiedFields(n.Exp2)...)
		}
	case *ast.BinaryNode:
		if n.Operator == "??" {
			return append(copiedFields(n.Left), copiedFields(n.Right)...)
		}
	case *ast.MemberNode:
		source, isSource := n.Node.(*ast.IdentifierNode)
		name, isName := n.Property.(*ast.StringNode)
		if isSource && isName {
			return []mention{{source, name.Value}}
		}
	}
	var copied []mention
	if name, args := called(node); name == "coalesce" {
		for _, arg := range args {
			copied = append(copied, copiedFields(arg)...)
		}
	}
	return copied
}

// slotOf returns the slot from which one mention of a field is read.
func (c *compiler) slotOf(field Field, source *ast.IdentifierNode) *int {
	isCopied := slices.ContainsFunc(c.copied, func(f mention) bool { return f.source == source })
	if isCopied && field.Copy != nil {
		return field.Copy
	}
	return field.Slot
}

// A FieldPath is a field of a source, such as sale.address.city.
type FieldPath struct {
	Source string
	Path   []string
}

// Choices returns the fields that can become an expression's result untouched, also by way of a variable.
func Choices(source string) []FieldPath {
	tree, err := parser.Parse(source)
	if err != nil {
		return nil
	}
	return choicesOf(tree.Node, map[string][]FieldPath{})
}

func choicesOf(node ast.Node, variables map[string][]FieldPath) []FieldPath {
	switch n := node.(type) {
	case *ast.IdentifierNode:
		return variables[n.Value]
	case *ast.VariableDeclaratorNode:
		variables[n.Name] = choicesOf(n.Value, variables)
		return choicesOf(n.Expr, variables)
	case *ast.ConditionalNode:
		return slices.Concat(choicesOf(n.Exp1, variables), choicesOf(n.Exp2, variables))
	case *ast.BinaryNode:
		if n.Operator == "??" {
			return slices.Concat(choicesOf(n.Left, variables), choicesOf(n.Right, variables))
		}
	}
	if name, path, ok := justField(node); ok {
		return []FieldPath{{Source: name, Path: path}}
	}
	var choices []FieldPath
	name, args := called(node)
	for i, arg := range args {
		if name == "coalesce" || name == "nullIf" && i == 0 {
			choices = append(choices, choicesOf(arg, variables)...)
		}
	}
	return choices
}
