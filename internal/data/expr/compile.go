package expr

import (
	"cmp"
	"slices"
	"strings"

	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/util/suggest"
)

func (c *compiler) compile(node ast.Node) eval {
	if c.inLoop() {
		return c.metered(c.node(node))
	}
	return c.node(node)
}

func (c *compiler) node(node ast.Node) eval {
	switch n := node.(type) {
	case *ast.NilNode:
		return constant(val{})
	case *ast.BoolNode:
		return constant(value.OfBool(n.Value))
	case *ast.IntegerNode:
		return constant(value.OfInt(int64(n.Value)))
	case *ast.FloatNode: // its Value has been through a float, so read the source again
		at := n.Location()
		if v, ok := value.ParseNumber(strings.ReplaceAll(string(c.source[at.From:at.To]), "_", "")); ok {
			return constant(v)
		}
	case *ast.StringNode:
		return constant(value.OfString(n.Value))
	case *ast.BytesNode:
		return constant(value.OfBytes(string(n.Value)))
	case *ast.IdentifierNode, *ast.MemberNode, *ast.ChainNode:
		return c.reference(node)
	case *ast.PointerNode:
		if e := c.variable("#" + n.Name); e != nil {
			return e
		}
	case *ast.UnaryNode:
		return c.unary(n)
	case *ast.BinaryNode:
		return c.binary(n)
	case *ast.ConditionalNode:
		return c.conditional(n)
	case *ast.VariableDeclaratorNode:
		return c.let(n)
	case *ast.SliceNode:
		return c.slice(n)
	case *ast.ArrayNode:
		return apply(c.all(n.Nodes), func(v []val) (val, error) { return arrayOf(slices.Values(v)) })
	case *ast.MapNode:
		var parts []ast.Node
		for _, pair := range n.Pairs {
			parts = append(parts, pair.(*ast.PairNode).Key, pair.(*ast.PairNode).Value)
		}
		return apply(c.all(parts), objectOf)
	case *ast.BuiltinNode:
		return c.call(n, n.Name, n.Arguments)
	case *ast.CallNode:
		if name, ok := n.Callee.(*ast.IdentifierNode); ok {
			return c.call(name, name.Value, n.Arguments)
		}
		if method, ok := n.Callee.(*ast.MemberNode); ok {
			return c.method(method, n.Arguments)
		}
	}
	return c.fail(node, "this kind of expression is not supported")
}

func (c *compiler) all(nodes []ast.Node) []eval {
	evals := make([]eval, len(nodes))
	for i, node := range nodes {
		evals[i] = c.compile(node)
	}
	return evals
}

func constant(v val) eval { return func([]val) (val, error) { return v, nil } }

// apply evaluates every argument and then f, which must not keep the slice.
func apply(args []eval, f func([]val) (val, error)) eval {
	values := make([]val, len(args))
	return func(row []val) (v val, err error) {
		for i, arg := range args {
			if values[i], err = arg(row); err != nil {
				return v, err
			}
		}
		return f(values)
	}
}

// strict gives null if either operand is null, and else f of the two.
func strict(left, right eval, f func(a, b val) (val, error)) eval {
	return func(row []val) (val, error) {
		a, err := left(row)
		if err != nil {
			return a, err
		}
		b, err := right(row)
		if err != nil || a.IsNull() || b.IsNull() {
			return val{}, err
		}
		return f(a, b)
	}
}

// reference compiles a name and the members after it. The constant ones go to the scope, so that
// only what is used has to be decoded.
func (c *compiler) reference(node ast.Node) eval {
	var path []string
	for {
		if chain, ok := node.(*ast.ChainNode); ok {
			node = chain.Node
			continue
		}
		m, ok := node.(*ast.MemberNode)
		if !ok {
			break
		}
		name, ok := m.Property.(*ast.StringNode)
		if !ok {
			return c.members(strict(c.compile(m.Node), c.compile(m.Property), member), path)
		}
		path = slices.Insert(path, 0, name.Value)
		node = m.Node
	}
	name, ok := node.(*ast.IdentifierNode)
	if !ok {
		return c.members(c.compile(node), path)
	}
	if e := c.variable(name.Value); e != nil {
		return c.members(e, path)
	}
	return c.field(name, path)
}

func (c *compiler) field(source *ast.IdentifierNode, path []string) eval {
	sources := c.scope.Sources()
	if !slices.Contains(sources, source.Value) {
		if isNil(source) {
			return constant(val{})
		}
		hint := suggest.Hint(source.Value, sources)
		if hint == "" && len(sources) > 0 {
			hint = "; known here: " + strings.Join(sources, ", ")
		}
		return c.fail(source, "%q is not a stream or an earlier lookup%s", source.Value, hint)
	}
	field, err := c.scope.Field(source.Value, path)
	if err != nil {
		return c.fail(source, "%v", err)
	}
	c.program.Zone = cmp.Or(c.program.Zone, field.Zone)
	c.zone = cmp.Or(c.zone, field.Zone)
	slot := field.Slot
	return c.members(func(row []val) (val, error) { return row[*slot], nil }, path[field.Used:])
}

func (c *compiler) members(e eval, path []string) eval {
	for _, name := range path {
		if c.inLoop() {
			e = c.metered(e)
		}
		e = strict(e, constant(value.OfString(name)), member)
	}
	return e
}

func (c *compiler) conditional(n *ast.ConditionalNode) eval {
	condition := c.condition(n.Cond)
	then, otherwise := c.zoned(n.Exp1, n.Exp2)
	return func(row []val) (val, error) {
		v, err := condition(row)
		if err != nil {
			return v, err
		}
		if v.IsTrue() {
			return then(row)
		}
		return otherwise(row)
	}
}

// condition compiles a node whose value must be true, false or null.
func (c *compiler) condition(node ast.Node) eval {
	e := c.compile(node)
	return func(row []val) (val, error) {
		v, err := e(row)
		if err != nil {
			return v, err
		}
		return v.AsBool()
	}
}

func (c *compiler) let(n *ast.VariableDeclaratorNode) eval {
	cell := new(val)
	bound := c.compile(n.Value)
	body := c.with(n.Expr, variable{n.Name, cell})
	return func(row []val) (v val, err error) {
		if *cell, err = bound(row); err != nil {
			return v, err
		}
		return body(row)
	}
}
