package spill

import (
	"math/rand/v2"
	"testing"
)

func TestFilesKeepsSomeRunsOpen(t *testing.T) {
	dir := newDir(t, t.TempDir())
	tuples := randomTuples(rand.New(rand.NewPCG(1, 0)), 10, 50, false)
	var w Writer
	runs := make([]*Run, 3)
	for i := range runs {
		w.Start(dir)
		var err error
		runs[i], err = write(&w, false, tuples)
		must(t, err)
	}
	c := Cursor{Files: &Files{Limit: 2}}
	defer c.Files.Close()
	wantOpens := func(want int) {
		t.Helper()
		c.Work = 0
		for _, run := range runs {
			c.Open(run, 0)
			if !c.Next() || c.Tuple != tuples[0] {
				t.Fatalf("read %v: %v", c.Tuple, c.Close())
			}
			must(t, c.Close())
		}
		if got := (c.Work - len(runs)*(2*readWork+1)) / openWork; got != want {
			t.Errorf("%d runs were opened, want %d", got, want)
		}
	}
	wantOpens(3)
	wantOpens(1)
	c.Files.Close()
	wantOpens(3)
}
