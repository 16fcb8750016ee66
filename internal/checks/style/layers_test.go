package style

import (
	"go/build"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// layers are those of docs/architecture.md. A package under enrich/internal imports only lower ones.
var layers = map[string]int{
	"plan": 1, "stuck": 1,
	"flow":   2,
	"decode": 3, "streamjoin": 3, "shape": 3, "lookup": 3, "sink": 3,
	"source": 4, "check": 4,
	"monitor": 5, "upkeep": 5,
}

func TestTheStagesImportOneWay(t *testing.T) {
	const dir = "../../../enrich/internal"
	entries, err := os.ReadDir(dir)
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range entries {
		name := entry.Name()
		if layers[name] == 0 {
			t.Errorf("%s has no layer; give it one here and in docs/architecture.md", name)
		}
		pkg, err := build.ImportDir(filepath.Join(dir, name), 0)
		if err != nil {
			t.Fatal(err)
		}
		for _, path := range pkg.Imports {
			_, rest, isStage := strings.Cut(path, "/enrich/internal/")
			other, _, _ := strings.Cut(rest, "/")
			if isStage && other != name && layers[other] >= layers[name] {
				t.Errorf("%s imports %s, which is not below it", name, other)
			}
		}
	}
}
