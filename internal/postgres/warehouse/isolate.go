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

// operational are the SQLSTATE classes that speak of the server, the session or the schema, not of a row.
var operational = []string{"08", "0A", "0B", "25", "26", "28", "2B", "2D", "3B", "3D", "3F", "40", "42", "53", "55", "57", "58", "72", "F0", "HV", "XX"}

// refusal returns the server's error if it blames the data. What a trigger raises does, whatever its code, unless it asks for a retry.
func refusal(err error) *pgconn.PgError {
	server, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || len(server.Code) < 2 {
		return nil
	}
	class := server.Code[:2]
	raised := server.Routine == "exec_stmt_raise" && !slices.Contains([]string{"08", "25", "40", "53", "55", "57"}, class)
	// Types such as tsvector, regclass and those of extensions call bad input a syntax error, a missing object or an internal error.
	unreadable := columnOf(server) != "" && (class == "42" && server.Code != "42501" || class == "0A" || server.Code == "XX000")
	if slices.Contains(operational, class) && !raised && !unreadable {
		return nil
	}
	return server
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

// loadCarefully loads all records but those that the warehouse refuses, in order. It tries runs of
// records under a savepoint, half as long after a failure and twice as long after a success.
func (t *Table) loadCarefully(ctx context.Context, conn *pgconn.PgConn, chunks []*Chunk) error {
	if err := conn.Exec(ctx, "set constraints all immediate; savepoint good").Close(); err != nil {
		return err
	}
	for _, c := range chunks {
		sql := t.loadSQL(c.Deletes, c.Keeps) + t.resetSQL() + "; release good; savepoint good"
		units := c.Units
		start := 0
		for run := len(units); len(units) > 0; {
			run = min(run, len(units))
			last := units[run-1]
			err := pg.CopyIn(ctx, conn, sql, t.binary, [][]byte{c.Data[start:last.End]})
			if err == nil {
				units = units[run:]
				start = last.End
				run = 2 * run
				continue
			}
			refused := refusal(err)
			if refused == nil {
				return err
			}
			if err := conn.Exec(ctx, "rollback to good").Close(); err != nil {
				return err
			}
			if run > 1 {
				run /= 2
				continue
			}
			c.Rejected = append(c.Rejected, c.Letter(int(last.Record), causeOf(refused)))
			c.RejectedRows += int(last.Rows)
			units = units[1:]
			start = last.End
		}
	}
	return nil
}

// causeOf tells a value that its column's type could not read from a row that a constraint or trigger refused.
func causeOf(refused *pgconn.PgError) *deadletter.Cause {
	reason := deadletter.Rejected
	detail := refused.Message
	if refused.Detail != "" {
		detail += ": " + refused.Detail
	}
	if column := columnOf(refused); column != "" && !strings.HasPrefix(refused.Code, "23") {
		reason = deadletter.BadValue
		detail = "column " + column + ": " + detail
	}
	return deadletter.Because(reason, "%s (SQLSTATE %s)", detail, refused.Code)
}
