package plan

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
)

// An Expr is an expression whose names are bound. A compiled program keeps its variables in itself and cannot be
// shared, so the plan keeps what it takes to compile one again for each goroutine.
type Expr struct {
	Zone *time.Location // of its times that have no offset

	source      string
	defaultZone *time.Location
	names       boundNames
	compile     compileFunc
	warnings    []string

	reads []slot       // in a Scope's row
	event *eventColumn // nil unless the expression just copies a column of change events
}

// A compileFunc is expr.Compile, or the Compile of one expr.Part.
type compileFunc func(source string, scope expr.Scope, zone *time.Location) (*expr.Program, error)

// Compile returns a program for one goroutine.
func (e *Expr) Compile() *expr.Program {
	program, err := e.compile(e.source, e.names, e.defaultZone)
	if err != nil { // the same text and names compiled in Bind, or else the plan must not be run
		panic(fmt.Sprintf("plan: compiling %q again: %v", expr.Redacted(e.source), err))
	}
	return program
}

// ErrUnchanged is the error of an expression that reads a field which a change event has left out.
var ErrUnchanged = errors.New("it needs a large value that the change event leaves out as unchanged; " +
	"set REPLICA IDENTITY FULL on the source table")

// Missing returns an error if the expression reads a field that is left out as unchanged, or withheld.
func (e *Expr) Missing(row []value.Value) error { return missing(e.reads, row) }

// AllUnchanged reports whether the expression reads nothing but fields that are left out as unchanged.
func (e *Expr) AllUnchanged(row []value.Value) bool {
	isOther := func(s slot) bool { return row[*s.index] != value.OfUnchanged() }
	return len(e.reads) > 0 && !slices.ContainsFunc(e.reads, isOther)
}

// boundNames is a scope that repeats the answers of the one that the expression was bound in.
type boundNames struct {
	sources []string
	fields  map[string]expr.Field // by fieldKey
}

func fieldKey(source string, path []string) string { return fmt.Sprintf("%q %q", source, path) }

func (n boundNames) Sources() []string { return n.sources }

func (n boundNames) Field(source string, path []string) (expr.Field, error) {
	return n.fields[fieldKey(source, path)], nil
}

// A recorder is a scope that notes the answers of another.
type recorder struct {
	expr.Scope
	fields map[string]expr.Field
}

func (r recorder) Field(source string, path []string) (expr.Field, error) {
	field, err := r.Scope.Field(source, path)
	r.fields[fieldKey(source, path)] = field
	return field, err
}

func newExpr(source string, scope expr.Scope, zone *time.Location) (*Expr, error) {
	return newExprBy(expr.Compile, source, scope, zone)
}

func newExprBy(compile compileFunc, source string, scope expr.Scope, zone *time.Location) (*Expr, error) {
	e := &Expr{
		compile:     compile,
		Zone:        zone,
		source:      source,
		defaultZone: zone,
		names:       boundNames{sources: scope.Sources(), fields: map[string]expr.Field{}},
	}
	program, err := compile(source, recorder{scope, e.names.fields}, zone)
	if err == nil {
		e.Zone = program.Zone
		e.warnings = program.Warnings
	}
	return e, err
}

// bindExpr returns nil for an expression that the file leaves out.
func (b *binder) bindExpr(source config.Text, scope *scopeBuilder) *Expr {
	if source.Value == "" {
		return nil
	}
	return b.bindBy(expr.Compile, source, scope)
}

func (b *binder) bindBy(compile compileFunc, source config.Text, scope *scopeBuilder) *Expr {
	first := len(scope.slots)
	e, err := newExprBy(compile, source.Value, scope, b.file.Streams[0].Timezone)
	if err != nil {
		b.Fault(source.Pos, "%v", err)
	}
	for _, warning := range e.warnings {
		b.Warn(source.Pos, "%s", warning)
	}
	e.reads = scope.slots[first:]
	return e
}
