package expr

import (
	"slices"
	"time"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/parser"
)

// JustField reports whether an expression is nothing but a field, such as sale.address.city, and returns that.
func JustField(source string) (name string, path []string, ok bool) {
	tree, err := parser.Parse(source)
	if err != nil {
		return "", nil, false
	}
	return justField(tree.Node)
}

func justField(node ast.Node) (name string, path []string, ok bool) {
	for {
		switch n := node.(type) {
		case *ast.ChainNode:
			node = n.Node
		case *ast.MemberNode:
			member, isName := n.Property.(*ast.StringNode)
			if !isName {
				return "", nil, false
			}
			path = slices.Insert(path, 0, member.Value)
			node = n.Node
		case *ast.IdentifierNode:
			return n.Value, path, path != nil
		default:
			return "", nil, false
		}
	}
}

// A Part is one of the conditions that an expression joins with `and`, by its place among them.
// An expression without `and` at its top has one part.
type Part int

// PartsOver returns the parts of a valid expression that name no sources but the given ones.
func PartsOver(source string, sources []string) (parts []Part) {
	tree, err := parser.Parse(source)
	if err != nil {
		return nil
	}
	for i, node := range conjuncts(tree.Node) {
		if _, err := compileNode(source, node, &anyFields{visible: sources}, time.UTC); err == nil {
			parts = append(parts, Part(i))
		}
	}
	return parts
}

// Compile is the package's Compile for one part of source.
func (p Part) Compile(source string, scope Scope, zone *time.Location) (*Program, error) {
	tree, err := parser.Parse(source)
	if err != nil {
		return nil, &Error{Message: err.Error()}
	}
	return compileNode(source, conjuncts(tree.Node)[p], scope, zone)
}

func conjuncts(node ast.Node) []ast.Node {
	n, isBinary := node.(*ast.BinaryNode)
	if !isBinary || n.Operator != "and" && n.Operator != "&&" {
		return []ast.Node{node}
	}
	return append(conjuncts(n.Left), conjuncts(n.Right)...)
}
