package pg

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// ErrChanged reports that a table's columns are no longer as they were described.
var ErrChanged = errors.New("its columns have changed")

// A Problem is a mismatch between the pipeline and the database, as opposed to a failure to ask.
type Problem string

func (p Problem) Error() string { return string(p) }

// Problemf formats a Problem.
func Problemf(format string, args ...any) error { return Problem(fmt.Sprintf(format, args...)) }

// ServerError returns the server's error in err, if its SQLSTATE starts with one of the prefixes.
func ServerError(err error, prefixes ...string) *pgconn.PgError {
	if server, ok := errors.AsType[*pgconn.PgError](err); ok {
		for _, prefix := range prefixes {
			if strings.HasPrefix(server.Code, prefix) {
				return server
			}
		}
	}
	return nil
}

// Mistake returns the server's error in err if it blames the statement or the account, which no retry will fix:
// a data exception, a failed login, an unknown database or schema, bad syntax, or a missing object or privilege.
func Mistake(err error) *pgconn.PgError { return ServerError(err, "0A", "22", "28", "3D", "3F", "42") }
