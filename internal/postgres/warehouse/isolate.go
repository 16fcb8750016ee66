package warehouse

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// transientClasses are the SQLSTATE classes of failures that pass: of the connection (08), the transaction's state
// (25), serialisation (40), resources (53), locks (55) and an operator's intervention (57).
var transientClasses = []string{"08", "25", "40", "53", "55", "57"}

// setupClasses are the other classes that speak of the server, the session or the schema, and not of a row.
var setupClasses = []string{"0A", "0B", "26", "28", "2B", "2D", "3B", "3D", "3F", "42", "58", "72", "F0", "HV", "XX"}

// refusal returns the server's error if it blames the data.
func refusal(err error) *pgconn.PgError {
	server, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || len(server.Code) < 2 {
		return nil
	}
	class := server.Code[:2]
	switch {
	case slices.Contains(transientClasses, class):
		return nil // also from a trigger, which so asks for a retry
	case raisedByTrigger(server) || unreadableValue(server):
		return server
	case slices.Contains(setupClasses, class):
		return nil
	}
	return server
}

func raisedByTrigger(server *pgconn.PgError) bool { return server.Routine == "exec_stmt_raise" }

// unreadableValue recognises bad input for types such as tsvector, regclass and those of extensions, which call it
// a syntax error, a missing object, an unsupported feature or an internal error.
func unreadableValue(server *pgconn.PgError) bool {
	const (
		syntaxOrAccess        = "42"
		insufficientPrivilege = "42501"
		notSupported          = "0A"
		internalError         = "XX000"
	)
	if columnOf(server) == "" || server.Code == insufficientPrivilege {
		return false
	}
	return pg.ServerError(server, syntaxOrAccess, notSupported, internalError) != nil
}

// copyContext matches "COPY t, line 1, column c" also where lc_messages translates the words and keeps their order.
var copyContext = regexp.MustCompile(`(?m)^COPY [^:]*, \S+ \d+, \S+ ([^:\n]*[^:\n ])`)

// columnOf returns the column whose value COPY was reading when it failed, or "".
func columnOf(server *pgconn.PgError) string {
	if match := copyContext.FindStringSubmatch(server.Where); match != nil {
		return match[1]
	}
	return ""
}

// loadCarefully loads all records but those that the table refuses, in order. The savepoint "good" always follows
// the last rows that were accepted. Deferred constraints are checked at once, or they would fail the COMMIT.
func (t *Table) loadCarefully(ctx context.Context, conn *pgconn.PgConn, chunks []*Chunk) error {
	if err := conn.Exec(ctx, "set constraints all immediate; savepoint good").Close(); err != nil {
		return err
	}
	for _, c := range chunks {
		if err := t.isolate(ctx, conn, c); err != nil {
			return err
		}
	}
	return nil
}

// isolate loads a chunk in runs of records, half as long after a refusal and twice as long after a success.
// A record that is refused in a run of its own becomes a dead letter.
func (t *Table) isolate(ctx context.Context, conn *pgconn.PgConn, c *Chunk) error {
	sql := t.loadSQL(c.Deletes, c.Keeps) + t.resetSQL() + "; release good; savepoint good"
	units := c.Units
	start := 0 // of the first unit's rows in c.Data
	run := len(units)
	for len(units) > 0 {
		run = min(run, len(units))
		last := units[run-1]
		refused, err := t.tryRun(ctx, conn, sql, c.Data[start:last.End])
		switch {
		case err != nil:
			return err
		case refused == nil:
			units = units[run:]
			start = last.End
			run *= 2
		case run > 1:
			run /= 2
		default:
			c.Rejected = append(c.Rejected, c.Letter(int(last.Record), refused))
			c.RejectedRows += int(last.Rows)
			units = units[1:]
			start = last.End
		}
	}
	return nil
}

// tryRun loads some rows. If they are refused, it goes back to the savepoint and returns the cause.
func (t *Table) tryRun(ctx context.Context, conn *pgconn.PgConn, sql string, rows []byte) (*deadletter.Cause, error) {
	err := pg.CopyIn(ctx, conn, sql, t.binary, [][]byte{rows})
	refused := refusal(err)
	if refused == nil {
		return nil, err
	}
	return causeOf(refused), conn.Exec(ctx, "rollback to good").Close()
}

// causeOf tells a value that its column's type could not read from a row that a constraint or trigger refused.
func causeOf(refused *pgconn.PgError) *deadletter.Cause {
	const constraintViolation = "23"
	reason := deadletter.Rejected
	detail := refused.Message
	if refused.Detail != "" {
		detail += ": " + refused.Detail
	}
	if column := columnOf(refused); column != "" && !strings.HasPrefix(refused.Code, constraintViolation) {
		reason = deadletter.BadValue
		detail = "column " + column + ": " + detail
	}
	return deadletter.Because(reason, "%s (SQLSTATE %s)", detail, refused.Code)
}
