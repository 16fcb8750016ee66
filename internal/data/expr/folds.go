package expr

import (
	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/data/value"
)

// A fold is a function of an array and a predicate. It sees one element at a time.
type fold struct {
	// With test, the predicate is a condition, and step sees only the elements that meet it.
	// Without, step sees the predicate's value for each element.
	test   bool
	step   func(t *tally, v val) error
	finish func(t *tally) (val, error)
}

// A tally is what a fold has gathered so far.
type tally struct {
	seen, met int64
	value     val
	array     arrayBuilder
}

var folds = map[string]fold{
	"all":    {true, nil, func(t *tally) (val, error) { return value.OfBool(t.met == t.seen), nil }},
	"any":    {true, nil, func(t *tally) (val, error) { return value.OfBool(t.met > 0), nil }},
	"none":   {true, nil, func(t *tally) (val, error) { return value.OfBool(t.met == 0), nil }},
	"one":    {true, nil, func(t *tally) (val, error) { return value.OfBool(t.met == 1), nil }},
	"count":  {true, nil, func(t *tally) (val, error) { return value.OfInt(t.met), nil }},
	"find":   {true, (*tally).keepFirst, func(t *tally) (val, error) { return t.value, nil }},
	"filter": {true, (*tally).collect, (*tally).collected},
	"map":    {false, (*tally).collect, (*tally).collected},
	"sum":    {false, (*tally).add, (*tally).total},
}

func (t *tally) keepFirst(v val) error {
	if t.met == 1 {
		t.value = v
	}
	return nil
}

func (t *tally) collect(v val) error { return t.array.add(v) }

func (t *tally) collected() (val, error) { return t.array.finish() }

// add skips nulls, as SQL's sum does.
func (t *tally) add(term val) error {
	total, _ := t.total()
	next, err := compute(value.Add, total, term)
	if !next.IsNull() {
		t.value = next
	}
	return err
}

func (t *tally) total() (val, error) {
	if t.value.IsNull() {
		return value.OfInt(0), nil
	}
	return t.value, nil
}

func (f fold) visit(t *tally, element, result val) (err error) {
	t.seen++
	if f.test {
		if result, err = result.AsBool(); err != nil || !result.IsTrue() {
			return err
		}
		t.met++
		result = element
	}
	if f.step == nil {
		return nil
	}
	return f.step(t, result)
}

func (c *compiler) fold(f fold, args []ast.Node) eval {
	c.loops = true
	element := new(val)
	index := new(val)
	t := new(tally)
	var body ast.Node = &ast.PointerNode{}
	if len(args) > 1 {
		body = args[1]
	}
	if predicate, ok := body.(*ast.PredicateNode); ok {
		body = predicate.Node
	}
	array := c.openedOperand(args[0])
	predicate := c.with(body, variable{"#", element, array.zoning}, variable{"#index", index, zoning{}})
	each := predicate.eval
	if !f.test {
		c.adopt(predicate.zoning)
		if predicate.mixed {
			each = c.asContent(each)
		}
	}
	c.adopt(array.zoning)
	return func(row []val) (val, error) {
		v, err := array.eval(row)
		if err != nil || v.IsNull() {
			return v, err
		}
		if err := needArray(v); err != nil {
			return val{}, err
		}
		defer func() { *t = tally{} }()
		for *element = range elements(v) {
			*index = value.OfInt(t.seen)
			result, err := each(row)
			if err == nil {
				err = f.visit(t, *element, result)
			}
			if err == nil && !f.test { // a long total makes each addition slow
				err = c.spend(t.value)
			}
			if err != nil {
				return val{}, err
			}
		}
		return f.finish(t)
	}
}
