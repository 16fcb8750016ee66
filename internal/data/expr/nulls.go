package expr

import "github.com/expr-lang/expr/ast"

// coalesce evaluates no argument after the first that is not null.
func (c *compiler) coalesce(args []ast.Node) eval {
	choices, z := c.choices(args...)
	c.adopt(z)
	first := choices[:len(choices)-1]
	last := choices[len(choices)-1]
	return func(row []val) (val, error) {
		for _, choice := range first {
			if v, err := choice(row); err != nil || !v.IsNull() {
				return v, err
			}
		}
		return last(row)
	}
}

func (c *compiler) nullIf(args []ast.Node) eval {
	left, right, comparer := c.sides(&ast.BinaryNode{Left: args[0], Right: args[1]})
	c.warnOfText(equating, args...)
	return apply([]eval{left, right}, func(v []val) (val, error) {
		if v[0].IsNull() || v[1].IsNull() {
			return v[0], nil
		}
		same, err := comparer.equal(v[0], v[1])
		if err != nil || same.IsTrue() {
			return val{}, err
		}
		return v[0], nil
	})
}
