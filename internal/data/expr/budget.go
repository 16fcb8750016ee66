package expr

import (
	"errors"
	"slices"
)

// A loop over one array that reads another takes time as the square of the message. So each evaluation
// has a budget, in units of about one byte handled. It counts work and not time, so that a record has
// the same result on every machine. Only loops spend it: other work is bounded by the expression's length.
const maxWork = 1 << 28

var errTooMuchWork = errors.New("the expression needs too much work for this record: " +
	"its arrays or numbers are too long")

// inLoop reports whether the node being compiled is inside a predicate, and so runs for each element of an array.
func (c *compiler) inLoop() bool {
	return slices.ContainsFunc(c.variables, func(v variable) bool { return v.name == "#" })
}

// budgeted gives each evaluation of a whole expression its budget.
func (c *compiler) budgeted(e eval) eval {
	return func(row []val) (val, error) {
		c.work = 0
		return e(row)
	}
}

// metered charges for each value of a node inside a loop.
func (c *compiler) metered(e eval) eval {
	return func(row []val) (val, error) {
		v, err := e(row)
		if err != nil {
			return v, err
		}
		return v, c.spend(v)
	}
}

// spend charges for handling v once.
func (c *compiler) spend(v val) error {
	c.work += 8 + int64(len(v.Str()))
	if n, ok := v.AsNumber(); ok {
		if _, _, small := n.Small(); !small {
			_, digits, scale, _ := n.Digits()
			width := int64(max(len(digits), scale))
			c.work += 200 + width + width*width/256 // arithmetic on many digits is not linear
		}
	}
	if c.work > maxWork {
		return errTooMuchWork
	}
	return nil
}
