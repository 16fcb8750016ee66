package sandboxtest

import (
	"context"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/sandbox"
)

var sharedPostgres = sync.OnceValues(func() (*sandbox.Postgres, error) {
	pg, err := sandbox.StartPostgres(context.Background())
	if err != nil {
		return nil, err
	}
	stopAtExit(pg.Close)
	return pg, setUp(context.Background(), pg)
})

// Adverse gives every cluster the settings of sandbox.Postgres.SetAdversely. Exec, Query and Connect are shielded
// from them. Set it in TestMain.
var Adverse bool

func setUp(ctx context.Context, pg *sandbox.Postgres) error {
	if !Adverse {
		return nil
	}
	return pg.SetAdversely(ctx)
}

// Connect returns a connection for the test itself, which closes it.
func Connect(ctx context.Context, url string) (*pgx.Conn, error) {
	return sandbox.Connect(ctx, url)
}

// Database returns the URL of a new, empty database in the cluster that the test binary shares.
// Roles and replication slots belong to the cluster, so give them names of their own.
func Database(t testing.TB) string {
	t.Helper()
	pg, err := sharedPostgres()
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	url, err := pg.CreateDatabase(ctx)
	if err != nil {
		t.Fatal(err)
	}
	return url
}

// Postgres starts a cluster for this test alone, which may crash it or give it settings.
func Postgres(t testing.TB, settings ...string) *sandbox.Postgres {
	t.Helper()
	pg, err := sandbox.StartPostgres(t.Context(), settings...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := pg.Close(); err != nil {
			t.Error(err)
		}
	})
	if err := setUp(t.Context(), pg); err != nil {
		t.Fatal(err)
	}
	return pg
}

// Exec runs one or more statements on a connection of its own.
func Exec(t testing.TB, url, sql string) {
	t.Helper()
	Query(t, url, sql)
}

// Want fails a test unless Query gives these rows.
func Want(t testing.TB, url, sql, rows string) {
	t.Helper()
	if got := Query(t, url, sql); got != rows {
		t.Errorf("%s\n got %q\nwant %q", sql, got, rows)
	}
}

// Query runs one or more statements and returns the rows of the last as PostgreSQL prints them:
// rows joined by ";", columns by "|", and NULL for null.
func Query(t testing.TB, url, sql string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), timeout) // t.Context has ended in a cleanup
	defer cancel()
	conn, err := Connect(ctx, url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(ctx)
	results, err := conn.PgConn().Exec(ctx, sql).ReadAll()
	if err != nil {
		t.Fatalf("%v\nin: %s", err, sql)
	}
	if len(results) == 0 {
		return ""
	}
	var rows []string
	for _, row := range results[len(results)-1].Rows {
		columns := make([]string, len(row))
		for i, value := range row {
			columns[i] = string(value)
			if value == nil {
				columns[i] = "NULL"
			}
		}
		rows = append(rows, strings.Join(columns, "|"))
	}
	return strings.Join(rows, ";")
}
