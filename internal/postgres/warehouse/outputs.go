package warehouse

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// An Output is a table as one of those that a Writer fills. Appends may name the same table more than once.
type Output struct {
	*Table
	Blame string // what its dead letters and errors start with
}

// An output is an Output in its place.
type output struct {
	Output
	index int   // in the Writer's outputs, and in a Chunk's Parts
	stage stage // which an append uses only to skip conflicts, or to go record by record

	keyPrefix string // see keyPrefixes
}

// outputs are in the order of the pipeline file.
type outputs []*output

func newOutputs(list []Output) outputs {
	all := make(outputs, len(list))
	for i, o := range list {
		all[i] = &output{Output: o, index: i}
		if o.upsert != nil {
			all[i].stage = o.upsert.staging
		} else {
			all[i].stage = newStage(o.columns, fmt.Sprint("output ", i), false)
		}
	}
	all.keyPrefixes()
	return all
}

func (all outputs) upserts() bool {
	return slices.ContainsFunc(all, func(o *output) bool { return o.upsert != nil })
}

func (all outputs) skipConflicts() bool {
	return slices.ContainsFunc(all, func(o *output) bool { return o.skipping != nil })
}

func (all outputs) names() string {
	names := make([]string, len(all))
	for i, o := range all {
		names[i] = o.relation.Name
	}
	return strings.Join(names, ", ")
}

// An outputError came while one output's rows were loaded.
type outputError struct {
	error
	output *output
}

func (e *outputError) Error() string { return e.output.Blame + e.error.Error() }

func (e *outputError) Unwrap() error { return e.error }

// failed marks an error as the output's. It leaves nil as it is.
func (o *output) failed(err error) error {
	if err == nil {
		return nil
	}
	return &outputError{error: err, output: o}
}

// blamed returns a cause that names the output.
func (o *output) blamed(cause *deadletter.Cause) *deadletter.Cause {
	return deadletter.Because(cause.Reason, "%s%s", o.Blame, cause.Detail)
}

// outputOf returns nil for an error that came after the rows of all outputs, as that of a deferred constraint does.
func outputOf(err error) *output {
	if marked, ok := errors.AsType[*outputError](err); ok {
		return marked.output
	}
	return nil
}

// Overlaps reports whether two tables are the same, or one is a partition of the other.
func (t *Table) Overlaps(ctx context.Context, pool *pg.Pool, other *Table) (overlaps bool, err error) {
	sql := "select " + tablesSQL + " && " + strings.ReplaceAll(tablesSQL, "$1", "$2")
	err = pool.QueryRow(ctx, sql, t.relation.SQL, other.relation.SQL).Scan(&overlaps)
	return overlaps, err
}

// KeyTo returns the name of a foreign key to another table that is checked before COMMIT, or "".
func (t *Table) KeyTo(ctx context.Context, pool *pg.Pool, other *Table) (name string, err error) {
	err = pool.QueryRow(ctx, `
		select coalesce(min(conname::text), '') from pg_constraint
		where conrelid = to_regclass($1) and confrelid = to_regclass($2) and conrelid <> confrelid and not condeferred`,
		t.relation.SQL, other.relation.SQL).Scan(&name)
	return name, err
}
