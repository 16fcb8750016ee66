package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// A Position is a place in a file. Lines and columns count from 1, columns in characters.
// A Position without a line stands for the whole file.
type Position struct {
	File         string
	Line, Column int
}

// String gives file:line:column, or just the file if there is no line.
func (p Position) String() string {
	if p.Line == 0 {
		return p.File
	}
	return fmt.Sprintf("%s:%d:%d", p.File, p.Line, p.Column)
}

// A Fault is one mistake in a pipeline file.
type Fault struct {
	Pos     Position
	Message string
}

// String gives the position and the message, as compilers print them.
func (f Fault) String() string {
	return f.Pos.String() + ": " + f.Message
}

// Faults is the error that reports everything wrong with a pipeline file.
type Faults []Fault

// Error gives one fault a line, sorted by position.
func (fs Faults) Error() string {
	lines := make([]string, len(fs))
	for i, f := range fs.sorted() {
		lines[i] = f.String()
	}
	return strings.Join(lines, "\n")
}

func (fs Faults) sorted() Faults {
	return slices.SortedStableFunc(slices.Values(fs), func(a, b Fault) int {
		return cmp.Or(
			cmp.Compare(a.Pos.File, b.Pos.File),
			cmp.Compare(a.Pos.Line, b.Pos.Line),
			cmp.Compare(a.Pos.Column, b.Pos.Column),
		)
	})
}
