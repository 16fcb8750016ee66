// Package style tests the repository's Go files for what no linter checks.
package style

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// hiddenStatements returns the statements that a reader would miss: any in the header of a switch, and those in the
// header of an if whose condition does not test them.
func hiddenStatements(file *ast.File) []ast.Stmt {
	var hidden []ast.Stmt
	for node := range ast.Preorder(file) {
		var header ast.Stmt
		switch node := node.(type) {
		case *ast.SwitchStmt:
			header = node.Init
		case *ast.TypeSwitchStmt:
			header = node.Init
		case *ast.IfStmt:
			if !isTested(node.Init, node.Cond) {
				header = node.Init
			}
		}
		if header != nil {
			hidden = append(hidden, header)
		}
	}
	return hidden
}

// isTested reports whether a statement takes the results of one expression, of which the condition uses one.
// That result must be a new variable, err or ok: setting any other variable has an effect beyond the if.
func isTested(statement ast.Stmt, condition ast.Expr) bool {
	assignment, ok := statement.(*ast.AssignStmt)
	if !ok || len(assignment.Rhs) != 1 {
		return false
	}
	return slices.ContainsFunc(assignment.Lhs, func(target ast.Expr) bool {
		variable, ok := target.(*ast.Ident)
		if !ok || !mentions(condition, variable.Name) {
			return false
		}
		isOutcome := variable.Name == "err" || variable.Name == "ok"
		return assignment.Tok == token.DEFINE || assignment.Tok == token.ASSIGN && isOutcome
	})
}

func mentions(expression ast.Expr, name string) bool {
	for node := range ast.Preorder(expression) {
		if identifier, ok := node.(*ast.Ident); ok && identifier.Name == name {
			return true
		}
	}
	return false
}

func TestNoStatementHidesInAHeader(t *testing.T) {
	const root = "../../.."
	files := token.NewFileSet()
	checked := 0
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == root {
			return err
		}
		if entry.IsDir() && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		if filepath.Ext(path) != ".go" {
			return nil
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		checked++
		for _, statement := range hiddenStatements(file) {
			t.Errorf("%v: give this statement a line of its own", files.Position(statement.Pos()))
		}
		return nil
	})
	if err != nil || checked == 0 {
		t.Fatalf("checked %d files: %v", checked, err)
	}
}

func TestHiddenStatementsAreFound(t *testing.T) {
	for code, want := range map[string]int{
		"if a {}":                              0,
		"if err := f(); err != nil {}":         0,
		"if n, err = f(); err != nil {}":       0,
		"if v, ok := m[k]; ok && v > 0 {}":     0,
		"switch f() {}":                        0,
		"switch v := x.(type) {}":              0,
		"if f(); err != nil {}":                1,
		"if n++; n > 3 {}":                     1,
		"if n += 2; n > 3 {}":                  1,
		"if n = f(); n > 3 {}":                 1,
		"if s.err = f(); s.err != nil {}":      1,
		"if n := f(); done {}":                 1,
		"if a, b := f(), g(); a < b {}":        1,
		"if a {} else if f(); b {}":            1,
		"switch n := f(); n {}":                1,
		"switch done = true; {}":               1,
		"switch x := f(); x.(type) {}":         1,
		"go func() { if f(); a { g() } }()":    1,
		"if f(); a { switch g(); {default:} }": 2,
	} {
		file, err := parser.ParseFile(token.NewFileSet(), "", "package p; func _() { "+code+" }", 0)
		if err != nil {
			t.Fatal(err)
		}
		if got := len(hiddenStatements(file)); got != want {
			t.Errorf("%s: found %d, want %d", code, got, want)
		}
	}
}
