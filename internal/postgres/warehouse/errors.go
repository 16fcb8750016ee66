package warehouse

import (
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// SQLSTATEs, and classes of them.
const (
	constraintViolation   = "23"
	foreignKeyViolation   = "23503"
	syntaxOrAccess        = "42"
	insufficientPrivilege = "42501"
	transactionTimeout    = "25P04"
)

func hasCode(server *pgconn.PgError, prefixes ...string) bool {
	return pg.ServerError(server, prefixes...) != nil
}

// deliberate reports whether a function has raised the error itself. Its SQLSTATE is then whatever the author liked.
func deliberate(server *pgconn.PgError) bool {
	return slices.Contains([]string{"exec_stmt_raise", "exec_stmt_assert", "PLy_elog_impl"}, server.Routine)
}

func violatesPolicy(server *pgconn.PgError) bool {
	return server.Code == insufficientPrivilege && server.Routine == "ExecWithCheckOptions"
}

// asksForRetry reports whether a function has raised a serialisation failure, a deadlock or a lock's error.
func asksForRetry(server *pgconn.PgError) bool {
	return deliberate(server) && hasCode(server, "40", "55P03")
}

// overLimit reports whether less work might have passed: the errors of statement_timeout and transaction_timeout,
// of too few buffers (53000), too little memory or room for locks (53200), and temp_file_limit (53400).
func overLimit(server *pgconn.PgError) bool {
	return !deliberate(server) && hasCode(server, "57014", transactionTimeout, "53000", "53200", "53400")
}

func endsSession(server *pgconn.PgError) bool { return server.SeverityUnlocalized != "ERROR" }

// isOutage reports whether an error is no row's fault even if only one row meets it, as with a lock on that row.
func isOutage(server *pgconn.PgError) bool {
	if deliberate(server) || violatesPolicy(server) || overLimit(server) {
		return false
	}
	return endsSession(server) || hasCode(server,
		"08",             // a connection
		"2200H",          // a sequence has run out
		"25",             // a server that is read-only
		"40",             // a deadlock
		"53", "57", "58", // a full disk, an operator, I/O
		"55006", "55P03", // a lock
		"XX001", "XX002", // corruption
		insufficientPrivilege)
}

// speaksOfData reports whether an error is of a kind that values cause, as opposed to a missing object or a limit of
// the server's. Beside the classes for data, constraints and PL/pgSQL, those are program limits (54) such as the size
// of an index's row, and syntax errors, as from to_tsquery.
func speaksOfData(server *pgconn.PgError) bool {
	return deliberate(server) || violatesPolicy(server) ||
		hasCode(server, "21", "22", constraintViolation, "27", "42601", "44", "54", "P0")
}

// ofValidation reports whether an error is one with which triggers commonly refuse a row: of the classes for data,
// constraints or PL/pgSQL, whose P0001 is that of a plain RAISE.
func ofValidation(server *pgconn.PgError) bool {
	return hasCode(server, "22", constraintViolation, "P0")
}

// duringCopy reports whether COPY was at one of its rows, and so had not come to the triggers that follow them all.
func duringCopy(server *pgconn.PgError) bool { return strings.Contains(server.Where, "COPY") }

// unreadableValue recognises bad input for types such as tsvector, regclass and those of extensions, which call it
// a syntax error, a missing object, an unsupported feature or an internal error.
func unreadableValue(server *pgconn.PgError) bool {
	const (
		notSupported  = "0A"
		internalError = "XX000"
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

// causeOf tells a value that its column's type could not read from a row that a constraint or trigger refused.
func causeOf(refused *pgconn.PgError) *deadletter.Cause {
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
