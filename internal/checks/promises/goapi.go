package promises

import (
	"bytes"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/rogpeppe/go-internal/txtar"
	"golang.org/x/exp/apidiff"
)

const module = "github.com/enrichd/enrichd"

// goSnapshot returns a txtar archive with the stub of each package, under its import path.
// It fails if apidiff can tell a stub from its package, for then the snapshot would promise something else.
func goSnapshot(current types.Importer, paths []string) (string, error) {
	var archive txtar.Archive
	for _, path := range paths {
		pkg, err := current.Import(path)
		if err != nil {
			return "", err
		}
		source, err := stub(pkg)
		if err != nil {
			return "", fmt.Errorf("the stub of %s: %w", path, err)
		}
		stubbed, err := typeCheck(path, source, current)
		if err != nil {
			return "", fmt.Errorf("the stub of %s: %w", path, err)
		}
		differences := slices.Concat(apidiff.Changes(stubbed, pkg).Changes, apidiff.Changes(pkg, stubbed).Changes)
		if len(differences) > 0 {
			return "", fmt.Errorf("the stub of %s differs from the package: %s", path, differences[0].Message)
		}
		archive.Files = append(archive.Files, txtar.File{Name: path, Data: source})
	}
	return string(txtar.Format(&archive)), nil
}

// goBreaks returns a message for each incompatible change from the packages of a snapshot to the current ones.
func goBreaks(snapshot string, current types.Importer) []string {
	var messages []string
	for _, file := range txtar.Parse([]byte(snapshot)).Files {
		pkg, err := current.Import(file.Name)
		if err != nil {
			messages = append(messages, fmt.Sprintf("%s cannot be imported: %v", file.Name, err))
			continue
		}
		// A stub may import the current packages, since apidiff compares the types of other packages only by name.
		released, err := typeCheck(file.Name, file.Data, current)
		if err != nil {
			messages = append(messages, fmt.Sprintf("the released API no longer compiles: %v", err))
			continue
		}
		for _, change := range apidiff.Changes(released, pkg).Changes {
			if !change.Compatible {
				messages = append(messages, pkg.Name()+"."+change.Message)
			}
		}
	}
	return messages
}

func typeCheck(path string, source []byte, imports types.Importer) (*types.Package, error) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, path, source, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	config := types.Config{Importer: imports, IgnoreFuncBodies: true}
	return config.Check(path, files, []*ast.File{file}, nil)
}

// compiledPackages imports packages as the go command compiles them for the module in root.
func compiledPackages(root string) types.Importer {
	return importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		exportFile, err := goList(root, "-export", "-f", "{{.Export}}", path)
		if err != nil {
			return nil, err
		}
		return os.Open(exportFile)
	})
}

// publicPackages returns the import paths of the packages that are meant for other programs.
func publicPackages(root string) ([]string, error) {
	libraries, err := goList(root, "-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./...")
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(strings.Fields(libraries), func(path string) bool {
		return strings.Contains(path+"/", "/internal/") || strings.HasPrefix(path, module+"/bench/")
	}), nil
}

func goList(dir string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command("go", append([]string{"list"}, args...)...)
	cmd.Dir = dir
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go list: %w: %s", err, &stderr)
	}
	return strings.TrimSpace(string(out)), nil
}
