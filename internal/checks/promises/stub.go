package promises

import (
	"fmt"
	"go/constant"
	"go/format"
	"go/types"
	"maps"
	"slices"
	"strings"
)

// stub returns Go source that declares what pkg exports, without bodies and comments. Unlike the compiler's export
// data, it can be read in a review, and depends on neither the machine nor the version of Go.
func stub(pkg *types.Package) ([]byte, error) {
	w := stubWriter{pkg: pkg, imports: map[string]bool{}}
	for _, name := range pkg.Scope().Names() {
		if object := pkg.Scope().Lookup(name); object.Exported() {
			w.declare(object)
		}
	}
	header := "package " + pkg.Name() + "\n"
	for _, path := range slices.Sorted(maps.Keys(w.imports)) {
		header += fmt.Sprintf("import %q\n", path)
	}
	return format.Source([]byte(header + w.declarations.String()))
}

type stubWriter struct {
	pkg          *types.Package
	imports      map[string]bool
	declarations strings.Builder
}

func (w *stubWriter) line(format string, args ...any) {
	fmt.Fprintf(&w.declarations, format+"\n", args...)
}

// qualifier is a types.Qualifier that notes the packages to import.
func (w *stubWriter) qualifier(pkg *types.Package) string {
	if pkg == w.pkg {
		return ""
	}
	w.imports[pkg.Path()] = true
	return pkg.Name()
}

func (w *stubWriter) typeString(t types.Type) string { return types.TypeString(t, w.qualifier) }

// signature returns what follows the name in a function's declaration.
func (w *stubWriter) signature(f *types.Func) string {
	return strings.TrimPrefix(w.typeString(f.Type()), "func")
}

func (w *stubWriter) declare(object types.Object) {
	w.line("")
	switch object := object.(type) {
	case *types.Const:
		w.declareConstant(object)
	case *types.Var:
		w.line("var %s %s", object.Name(), w.typeString(object.Type()))
	case *types.Func:
		w.line("func %s%s {}", object.Name(), w.signature(object))
	case *types.TypeName:
		if object.IsAlias() {
			w.line("type %s = %s", w.typeString(object.Type()), w.typeString(types.Unalias(object.Type())))
		} else {
			w.declareType(object.Type().(*types.Named))
		}
	}
}

func (w *stubWriter) declareConstant(c *types.Const) {
	value := c.Val().ExactString()
	if c.Val().Kind() == constant.Float {
		value = "1.0 * " + value // the exact form is a fraction, which must not become a division of integers
	}
	if basic, ok := c.Type().(*types.Basic); ok && basic.Info()&types.IsUntyped != 0 {
		w.line("const %s = %s", c.Name(), value)
		return
	}
	w.line("const %s %s = %s", c.Name(), w.typeString(c.Type()), value)
}

func (w *stubWriter) declareType(named *types.Named) {
	name := w.typeString(named) // with its type parameters
	switch underlying := named.Underlying().(type) {
	case *types.Struct:
		w.line("type %s struct {", name)
		w.declareFields(underlying)
		w.line("}")
	default:
		w.line("type %s %s", name, w.typeString(underlying))
	}

	methods := slices.SortedFunc(named.Methods(), func(a, b *types.Func) int {
		return strings.Compare(a.Name(), b.Name())
	})
	for _, method := range methods {
		if method.Exported() {
			receiver := w.typeString(method.Signature().Recv().Type())
			w.line("func (%s) %s%s {}", receiver, method.Name(), w.signature(method))
		}
	}
}

// declareFields keeps one thing of the unexported fields: whether they stop programs from comparing the struct with ==.
func (w *stubWriter) declareFields(s *types.Struct) {
	canCompare := true
	for field := range s.Fields() {
		switch {
		case !field.Exported():
			canCompare = canCompare && types.Comparable(field.Type())
		case field.Embedded():
			w.line("%s", w.typeString(field.Type()))
		default:
			w.line("%s %s", field.Name(), w.typeString(field.Type()))
		}
	}
	if !canCompare {
		w.line("_ func() // not comparable")
	}
}
