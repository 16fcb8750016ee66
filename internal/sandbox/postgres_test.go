package sandbox

import (
	"context"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

func mustStartPostgres(t *testing.T, settings ...string) *Postgres {
	t.Helper()
	pg, err := StartPostgres(t.Context(), settings...)
	check(t, err)
	t.Cleanup(func() { check(t, pg.Close()) })
	return pg
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func connect(t *testing.T, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	check(t, err)
	t.Cleanup(func() { conn.Close(context.Background()) })
	return conn
}

func queryText(t *testing.T, url, sql string) (text string) {
	t.Helper()
	check(t, connect(t, url).QueryRow(t.Context(), sql).Scan(&text))
	return text
}

func TestPostgresSettings(t *testing.T) {
	pg := mustStartPostgres(t, "work_mem=64MB", "max_connections=17")
	for name, want := range map[string]string{
		"server_encoding": "UTF8", "wal_level": "logical", "fsync": "off", "listen_addresses": "127.0.0.1",
		"work_mem": "64MB", "max_connections": "17",
	} {
		if got := queryText(t, pg.URL(), "SHOW "+name); got != want {
			t.Errorf("%s = %s, want %s", name, got, want)
		}
	}
}

func TestOnlyTheSuperuserNeedsAPassword(t *testing.T) {
	pg := mustStartPostgres(t)
	check(t, pg.exec(t.Context(), "CREATE ROLE reader LOGIN"))
	u, err := url.Parse(pg.URL())
	check(t, err)
	u.User = url.User("reader")
	if got := queryText(t, u.String(), "SELECT current_user"); got != "reader" {
		t.Errorf("connected as %s", got)
	}
	u.User = url.UserPassword("postgres", "wrong")
	_, err = pgx.Connect(t.Context(), u.String())
	if refusal, ok := errors.AsType[*pgconn.PgError](err); !ok || refusal.Code != "28P01" {
		t.Errorf("with a wrong password: %v", err)
	}
}

func TestCrashKeepsOnlyWhatWasCommitted(t *testing.T) {
	pg := mustStartPostgres(t)
	url, err := pg.CreateDatabase(t.Context())
	check(t, err)
	conn := connect(t, url)
	// Recovery empties an unlogged table, which tells a crash from a shutdown.
	_, err = conn.Exec(t.Context(), `
		BEGIN; CREATE TABLE t AS SELECT 1 AS n; CREATE UNLOGGED TABLE u AS SELECT 2 AS n; COMMIT;
		BEGIN; INSERT INTO t VALUES (4)`)
	check(t, err)
	if pg.Start() == nil {
		t.Error("Start accepted a running server")
	}

	check(t, pg.Crash())
	if conn.Ping(t.Context()) == nil || pg.exec(t.Context(), "SELECT") == nil {
		t.Error("the server answers after Crash")
	}
	check(t, pg.Start())
	if got := queryText(t, url, "SELECT sum(n)::text FROM (TABLE t UNION ALL TABLE u) AS both_tables"); got != "1" {
		t.Errorf("after recovery the rows add up to %s, want 1", got)
	}

	check(t, pg.Close())
	if _, err := os.Stat(pg.ws.dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the folder is there after Close: %v", err)
	}
	if pg.Start() == nil {
		t.Error("Start accepted a closed cluster")
	}
}

func TestFailedStartQuotesTheLog(t *testing.T) {
	_, err := StartPostgres(t.Context(), "work_men=1MB")
	if err == nil || !strings.Contains(err.Error(), `unrecognized configuration parameter "work_men"`) {
		t.Errorf("err = %v", err)
	}
}

func TestCancelledStart(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := StartPostgres(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("err = %v", err)
	}
}
