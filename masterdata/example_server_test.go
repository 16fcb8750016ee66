package masterdata_test

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/sandbox"
)

// exampleDatabase starts a server and runs some SQL in it. It has a file of its own,
// so that the example imports nothing internal and can be copied.
func exampleDatabase(sql string) (url string, stop func()) {
	must := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	ctx := context.Background()
	server, err := sandbox.StartPostgres(ctx)
	must(err)
	conn, err := pgconn.Connect(ctx, server.URL())
	must(err)
	must(errors.Join(conn.Exec(ctx, sql).Close(), conn.Close(ctx)))
	return server.URL(), func() { must(server.Close()) }
}
