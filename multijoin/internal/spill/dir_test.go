package spill

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestOnlyFoldersOfDeadProcessesAreRemoved(t *testing.T) {
	parent := filepath.Join(t.TempDir(), "made", "when", "needed")
	live := NewDir(parent)
	dead := NewDir(parent)
	var w Writer
	for _, dir := range []*Dir{live, dead} {
		w.Start(dir)
		_, err := write(&w, false, []Tuple{{Body: "x"}})
		must(t, err)
	}
	foreign := filepath.Join(parent, "other"+lockSuffix)
	must(t, os.WriteFile(foreign, nil, 0o600))
	must(t, dead.lock.Close()) // as the system does when a process is killed
	want := func(paths ...string) {
		t.Helper()
		if got, _ := filepath.Glob(filepath.Join(parent, "*")); !slices.Equal(got, paths) {
			t.Errorf("got %v, want %v", got, paths)
		}
	}

	must(t, NewDir(parent).Close())
	want(folderOf(live.lock), live.lock.Path(), foreign)
	must(t, live.Close())
	want(foreign)
}
