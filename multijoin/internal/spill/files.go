package spill

import "os"

// Files keeps runs open for cursors that come back to them. One goroutine owns it, with those cursors.
type Files struct {
	// Limit is how many it keeps. Cursors open and close the others themselves.
	Limit int
	open  map[*Run]*os.File
}

func (f *Files) get(run *Run) *os.File {
	if f == nil {
		return nil
	}
	return f.open[run]
}

func (f *Files) keep(run *Run, file *os.File) bool {
	if f == nil || len(f.open) >= f.Limit {
		return false
	}
	if f.open == nil {
		f.open = map[*Run]*os.File{}
	}
	f.open[run] = file
	return true
}

// Drop closes one run's file, if it is open. No cursor may be open on it.
func (f *Files) Drop(run *Run) {
	if file := f.open[run]; file != nil {
		_ = file.Close() // it was only read
		delete(f.open, run)
	}
}

// Close closes the files, once no cursor is open. Files can be used again.
func (f *Files) Close() {
	for _, file := range f.open {
		_ = file.Close() // it was only read
	}
	clear(f.open)
}
