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

// Missing is that of the expression.
func (c *Condition) Missing(row []value.Value) error { return c.expr.Missing(row) }

// Holds is false for null, and with an error. partial says that the row's record may lack fields.
func (c *Condition) Holds(row []value.Value, partial bool) (bool, error) {
	if partial {
		if err := c.expr.Missing(row); err != nil {
			return false, err
		}
	}
	v, err := c.program.Eval(row)
	if err == nil {
		v, err = v.AsBool()
	}
	return err == nil && v.IsTrue(), err
}
