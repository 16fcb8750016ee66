// Package expr compiles the expressions of a pipeline file.
//
// The syntax and the parser are expr-lang's. Its virtual machine is not used, because it computes with
// floats, boxes every value and has no SQL null. An expression becomes a tree of closures over a row:
// a slice of values, in which a Scope has given each field its place.
package expr

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/parser"

	"github.com/enrichd/enrichd/internal/data/value"
)

// A Scope knows the streams and lookups that an expression may name.
type Scope interface {
	// Sources returns their names.
	Sources() []string
	// Field gives a place in the row to a source's field. The path is the names after the source's own,
	// and is empty for the whole record.
	Field(source string, path []string) (Field, error)
}

// A Field is where a row holds a field.
type Field struct {
	Slot *int           // the index in the row; it may be set any time before the first evaluation
	Copy *int           // read instead of Slot, unless nil, where the field becomes the result; see Copies
	Used int            // how many names of the path lead to the slot; the rest are members of its value
	Zone *time.Location // of the source's times that carry no offset; nil if it has none of its own
	Text *TextColumn    // nil for any other field
}

// An Error is a mistake in an expression.
type Error struct {
	Offset  int // in runes from the start
	Message string
}

func (e *Error) Error() string { return e.Message }

// A Program is a compiled expression. It keeps its variables in itself, so one goroutine runs it at a time.
type Program struct {
	// Eval returns the value for a row, or why an operand does not fit its operator.
	Eval func(row []value.Value) (value.Value, error)
	// Zone is that of the stream that the value comes from. If that may be one of several or none, it is that of the
	// first stream that the expression names, or else the one given to Compile.
	Zone *time.Location
	// GivesTimes may be set before the first evaluation if the elements of the value are used as times.
	// Those that come from another zone than Zone then have their offsets.
	GivesTimes bool
	// Warnings say where the value may differ from that of the same expression in SQL.
	Warnings []string
}

// Compile parses source and binds its names. Its error is an *Error.
func Compile(source string, scope Scope, zone *time.Location) (*Program, error) {
	tree, err := parser.Parse(source)
	if err != nil {
		if syntax, ok := errors.AsType[*file.Error](err); ok {
			return nil, explainSyntax(source, syntax)
		}
		return nil, &Error{Message: err.Error()}
	}
	return compileNode(source, tree.Node, scope, zone)
}

func compileNode(source string, node ast.Node, scope Scope, zone *time.Location) (*Program, error) {
	c := &compiler{source: []rune(source), scope: scope, program: &Program{}, copied: copiedFields(node)}
	c.textColumns = map[string]*TextColumn{}
	c.secrets = secretsOf(node)
	c.program.Eval = c.compile(node)
	if c.err != nil {
		return nil, c.err
	}
	if c.loops {
		c.program.Eval = c.budgeted(c.program.Eval)
	}
	c.firstZone = cmp.Or(c.firstZone, zone)
	c.program.Zone = c.firstZone
	if !c.zoning.mixed {
		c.program.Zone = c.zoneOf(c.zoning)
	}
	return c.program, nil
}

// Check finds the errors in an expression that need no knowledge of the sources' fields.
func Check(source string, visible []string) error {
	_, err := Compile(source, &anyFields{visible: visible}, time.UTC)
	return err
}

// Sources returns the names that a valid expression uses.
func Sources(source string, visible []string) []string {
	scope := &anyFields{visible: visible}
	_, _ = Compile(source, scope, time.UTC) // Check reports its errors
	return scope.used
}

// anyFields is a Scope whose sources have every field. It notes which sources are used.
type anyFields struct{ visible, used []string }

func (a *anyFields) Sources() []string { return a.visible }

func (a *anyFields) Field(source string, path []string) (Field, error) {
	if !slices.Contains(a.used, source) {
		a.used = append(a.used, source)
	}
	return Field{Slot: new(int), Used: len(path)}, nil
}

type (
	val  = value.Value
	eval = func(row []val) (val, error)
)

type compiler struct {
	source    []rune
	scope     Scope
	program   *Program
	copied    []mention
	secrets   []ast.Node     // see secretsOf
	variables []variable     // innermost last
	firstZone *time.Location // of the first stream that the expression names
	zoning    zoning         // of the node being compiled
	opened    bool           // its arrays and objects are looked into
	err       *Error         // the first
	loops     bool           // some part loops over an array
	work      int64          // what the present evaluation has spent

	textColumns map[string]*TextColumn // those named so far, by lookup.column
}

// A variable is a name from `let`, or the element or index of a predicate.
type variable struct {
	name   string
	cell   *val
	zoning zoning
}

func (c *compiler) fail(at ast.Node, format string, args ...any) eval {
	if c.err == nil {
		c.err = &Error{Offset: at.Location().From, Message: fmt.Sprintf(format, args...)}
	}
	return nil
}

func (c *compiler) warn(warnings ...string) {
	for _, warning := range warnings {
		if !slices.Contains(c.program.Warnings, warning) {
			c.program.Warnings = append(c.program.Warnings, warning)
		}
	}
}

// with compiles a node that can see more variables.
func (c *compiler) with(node ast.Node, variables ...variable) operand {
	outer := c.variables
	defer func() { c.variables = outer }()
	c.variables = append(slices.Clip(outer), variables...)
	return c.operand(node)
}

func (c *compiler) variable(name string) eval {
	for _, v := range slices.Backward(c.variables) {
		if v.name == name {
			c.adopt(v.zoning)
			return v.read
		}
	}
	return nil
}

func (v variable) read([]val) (val, error) { return *v.cell, nil }
