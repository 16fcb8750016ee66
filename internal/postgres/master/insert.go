package master

import (
	"context"
	"time"

	"github.com/enrichd/enrichd/internal/data/value"
)

// An Inserter adds the rows of keys that a table lacks. It is safe for concurrent use.
type Inserter interface {
	// Fit returns the value of a row's nth column as that column stores it. The key's come first, in the order of the
	// calls of Key. It refuses a key that the column would round, since the lookup could never find that row.
	Fit(column int, v value.Value, zone *time.Location) (value.Value, error)
	// Insert adds those of the rows whose key is not there. Their values have been fitted, and their keys are distinct.
	// Of rows that conflict, the earlier wins. It waits out an outage, so its error is final.
	Insert(ctx context.Context, rows [][]value.Value) (Inserted, error)
}

// Inserted is the outcome of an Insert.
type Inserted struct {
	Rows    int64
	Refused map[int]error // by row
}
