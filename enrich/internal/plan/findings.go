package plan

import (
	"errors"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// Findings gather all that does not fit when a pipeline file is held against the live systems.
type Findings struct {
	Faults   config.Faults // errors that the user must fix
	Warnings config.Faults
	Failure  error // the first failure to ask a system, which may pass by itself
}

// Fault notes an error at a place in the file.
func (f *Findings) Fault(pos config.Position, format string, args ...any) {
	f.Faults = withFinding(f.Faults, config.Fault{Pos: pos, Message: fmt.Sprintf(format, args...)})
}

// Warn notes a warning at a place in the file.
func (f *Findings) Warn(pos config.Position, format string, args ...any) {
	f.Warnings = withFinding(f.Warnings, config.Fault{Pos: pos, Message: fmt.Sprintf(format, args...)})
}

// withFinding leaves out a repeat, such as each output finds in the filter that they share.
func withFinding(list config.Faults, finding config.Fault) config.Faults {
	if slices.Contains(list, finding) {
		return list
	}
	return append(list, finding)
}

// OK reports whether err is nil. If it is not, it becomes a fault at pos or the failure, by its kind.
func (f *Findings) OK(pos config.Position, err error) bool {
	_, isProblem := errors.AsType[pg.Problem](err)
	mistake := pg.Mistake(err)
	switch {
	case isProblem:
		f.Fault(pos, "%v", err)
	case mistake != nil:
		f.Fault(pos, "PostgreSQL says: %s", mistake.Message)
	case f.Failure == nil:
		f.Failure = err
	}
	return err == nil
}

// Err returns the faults, or else the failure.
func (f *Findings) Err() error {
	if f.Faults != nil {
		return f.Faults
	}
	return f.Failure
}
