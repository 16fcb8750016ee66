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
	compile := c.node
	if slices.Contains(c.secrets, node) {
		compile = c.secret
	}
	if c.inLoop() {
		return c.metered(compile(node))
	}
	return compile(node)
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
		return apply(c.contents(n.Nodes), func(v []val) (val, error) { return arrayOf(slices.Values(v)) })
	case *ast.MapNode:
		return c.object(n)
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

func (c *compiler) object(n *ast.MapNode) eval {
	var names []eval
	var values []ast.Node
	for _, pair := range n.Pairs {
		names = append(names, c.operand(pair.(*ast.PairNode).Key).eval)
		values = append(values, pair.(*ast.PairNode).Value)
	}
	var parts []eval
	for i, member := range c.contents(values) {
		parts = append(parts, names[i], member)
	}
	return apply(parts, objectOf)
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
			return c.members(strict(c.container(m.Node), c.operand(m.Property).eval, member), path)
		}
		path = slices.Insert(path, 0, name.Value)
		node = m.Node
	}
	name, ok := node.(*ast.IdentifierNode)
	if !ok {
		return c.members(c.container(node), path)
	}
	if e := c.variable(name.Value); e != nil {
		return c.members(e, path)
	}
	return c.field(name, path)
}

// container compiles a node whose members or elements are taken.
func (c *compiler) container(node ast.Node) eval {
	defer c.opening(true)()
	return c.compile(node)
}

func (c *compiler) field(source *ast.IdentifierNode, path []string) eval {
	sources := c.scope.Sources()
	if !slices.Contains(sources, source.Value) {
		if isNil(source) {
			return constant(val{})
		}
		if spelling := sqlValues[strings.ToLower(source.Value)]; spelling != "" && len(path) == 0 {
			return c.fail(source, "for SQL's %s, write %s", strings.ToUpper(source.Value), spelling)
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
	c.firstZone = cmp.Or(c.firstZone, field.Zone)
	c.adopt(zoning{zone: field.Zone})
	if field.Text != nil {
		c.textColumns[source.Value+"."+path[0]] = field.Text
	}
	slot := c.slotOf(field, source)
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
	condition := c.apart(func() eval { return c.condition(n.Cond) })
	branches, z := c.choices(n.Exp1, n.Exp2)
	if z.mixed { // no zone is the value's own, so it gets that of the first stream named
		z.zone = cmp.Or(condition.zone, z.zone)
	}
	c.adopt(z)
	then := branches[0]
	otherwise := branches[1]
	return func(row []val) (val, error) {
		v, err := condition.eval(row)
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
	bound := c.openedOperand(n.Value)
	body := c.with(n.Expr, variable{n.Name, cell, bound.zoning})
	c.adopt(body.zoning)
	return func(row []val) (v val, err error) {
		if *cell, err = bound.eval(row); err != nil {
			return v, err
		}
		return body.eval(row)
	}
}
