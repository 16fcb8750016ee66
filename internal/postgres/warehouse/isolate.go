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
func (l *loader) loadCarefully(ctx context.Context, conn *pgconn.PgConn, segments [][]record) error {
	if err := conn.Exec(ctx, "set constraints all immediate; savepoint good").Close(); err != nil {
		return err
	}
	for _, records := range segments {
		if err := l.isolate(ctx, conn, records); err != nil {
			return err
		}
	}
	return nil
}

// isolate loads records in runs, half as long after a refusal and twice as long after a success.
// A record that is refused in a run of its own becomes a dead letter.
func (l *loader) isolate(ctx context.Context, conn *pgconn.PgConn, records []record) error {
	run := len(records)
	for len(records) > 0 {
		run = min(run, len(records))
		refused, err := l.tryRun(ctx, conn, records[:run])
		switch {
		case err != nil:
			return err
		case refused == nil:
			records = records[run:]
			run *= 2
		case run > 1:
			run /= 2
		default:
			leftOut{record: records[0], rows: int(records[0].Rows), cause: refused}.note()
			records = records[1:]
		}
	}
	return nil
}

// tryRun loads some records. If they are refused, it goes back to the savepoint and returns the cause.
func (l *loader) tryRun(ctx context.Context, conn *pgconn.PgConn, records []record) (_ *deadletter.Cause, err error) {
	t := l.table
	then := append(t.resetSQL(), "release good", "savepoint good")
	if t.upsert != nil {
		err = l.upsert(ctx, conn, records, then)
	} else {
		err = pg.CopyIn(ctx, conn, t.copySQL()+"; "+strings.Join(then, "; "), t.binary, copyData(records))
	}
	refused := refusal(err)
	if refused == nil {
		return nil, err
	}
	return causeOf(refused), conn.Exec(ctx, "rollback to good").Close()
}

// causeOf tells a value that its column's type could not read from a row that a constraint or trigger refused.
func causeOf(refused *pgconn.PgError) *deadletter.Cause {
	const constraintViolation = "23"
	if refused.Code == unknownValue {
		return deadletter.Because(deadletter.BadValue, "%s", refused.Message)
	}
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
