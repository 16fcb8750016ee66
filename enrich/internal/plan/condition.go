package plan

import (
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
)

// A Condition is an expression that is true or not, compiled for one goroutine.
type Condition struct {
	expr    *Expr
	program *expr.Program
}

// NewCondition returns nil for nil.
func NewCondition(e *Expr) *Condition {
	if e == nil {
		return nil
	}
	return &Condition{expr: e, program: e.Compile()}
}

// Holds is false for null, and with an error. partial says that the row's change event leaves some field out.
func (c *Condition) Holds(row []value.Value, partial bool) (bool, error) {
	if partial {
		if some, _ := c.expr.Unchanged(row); some {
			return false, ErrUnchanged
		}
	}
	v, err := c.program.Eval(row)
	if err == nil {
		v, err = v.AsBool()
	}
	return err == nil && v.IsTrue(), err
}
