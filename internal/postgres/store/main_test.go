package store_test

import (
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

const (
	plainTable = "create table fact (seq serial, v int);"
	loaded     = "select v from fact order by seq"
	letters    = "select kafka_offset, reason from enrichd.dead_letters order by id"
	offsets    = "select next_offset from enrichd.checkpoints order by kafka_partition"
)

func database(t *testing.T, sql string) string {
	t.Helper()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, sql)
	return url
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until", what)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, url string) *store.DB {
	t.Helper()
	db, err := store.Open(url, "test", store.Options{Log: slog.New(slog.NewTextHandler(t.Output(), nil))})
	must(t, err)
	t.Cleanup(db.Close)
	return db
}

// A writer is one instance that fills the column v of the table fact.
type writer struct {
	*store.DB
	t    *testing.T
	rows factLoader
}

func newWriter(t *testing.T, url string) *writer {
	t.Helper()
	db := open(t, url)
	must(t, db.CheckSchema(t.Context()))
	must(t, db.Migrate(t.Context()))
	return &writer{DB: db, t: t, rows: factLoader{}}
}

// A factLoader holds each chunk's rows, as the text of a COPY.
type factLoader map[*store.Chunk][]byte

func (factLoader) Begin(ctx context.Context, conn *pgconn.PgConn, batch *pgconn.Batch) error {
	return conn.ExecBatch(ctx, batch).Close()
}

func (l factLoader) Load(ctx context.Context, conn *pgconn.PgConn, pending []*store.Chunk) error {
	var data [][]byte
	for _, c := range pending {
		data = append(data, l[c])
	}
	return pg.CopyIn(ctx, conn, "copy fact (v) from stdin", false, data)
}

func (factLoader) BeforeCommit(context.Context, *pgconn.PgConn, []*store.Chunk) error { return nil }

func (factLoader) Refused(err error) bool {
	const constraintViolation = "23"
	return pg.ServerError(err, constraintViolation) != nil
}

func (w *writer) claim(partition int32) *store.Lease {
	w.t.Helper()
	lease, err := w.Claim(w.t.Context(), store.Checkpoint{Partition: kafka.Partition{Topic: "in", Index: partition}})
	must(w.t, err)
	return lease
}

// chunk holds records from an offset on. Each is the value of one row.
func (w *writer) chunk(lease *store.Lease, offset int, records ...string) *store.Chunk {
	c := &store.Chunk{Progress: store.Progress{Lease: lease, Next: []int64{int64(offset + len(records))}}}
	w.rows[c] = []byte(strings.Join(records, "\n") + "\n")
	return c
}

// start commits in the background.
func (w *writer) start(chunks ...*store.Chunk) <-chan error {
	done := make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(w.t.Context(), time.Minute)
		defer cancel()
		done <- w.Commit(ctx, chunks, w.rows)
	}()
	return done
}

func (w *writer) commit(chunks ...*store.Chunk) {
	w.t.Helper()
	must(w.t, <-w.start(chunks...))
}
