package warehouse_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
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
	t     *testing.T
	table *warehouse.Table
	typ   *pg.Type
	rows  *warehouse.Writer
}

func newWriter(t *testing.T, url string) *writer {
	t.Helper()
	db := open(t, url)
	must(t, db.CheckSchema(t.Context()))
	must(t, db.Migrate(t.Context()))
	table, err := warehouse.Describe(t.Context(), db.Pool(), "fact")
	must(t, err)
	column, err := table.Fill("v")
	must(t, err)
	must(t, table.Check())
	return &writer{db, t, table, &column.Type, warehouse.NewWriter([]warehouse.Output{{Table: table}}, db)}
}

func (w *writer) claim(partition int32) *store.Lease {
	w.t.Helper()
	lease, err := w.Claim(w.t.Context(), store.Checkpoint{Partition: kafka.Partition{Topic: "in", Index: partition}})
	must(w.t, err)
	return lease
}

// chunk holds records from an offset on. Each is the values of its rows, with spaces between.
func (w *writer) chunk(lease *store.Lease, offset int, records ...string) *warehouse.Chunk {
	w.t.Helper()
	progress := store.Progress{Lease: lease, Next: []int64{int64(offset + len(records))}}
	c := &warehouse.Chunk{Chunk: &store.Chunk{Progress: progress}, Parts: make([]warehouse.Part, 1)}
	p := &c.Parts[0]
	c.Letter = func(record int, cause *deadletter.Cause) deadletter.Letter {
		message := deadletter.Message{Offset: int64(offset + record), Value: []byte(records[record]), Headers: "{}"}
		return deadletter.Letter{Cause: *cause, Envelope: deadletter.Envelope{Message: message}}
	}
	for i, record := range records {
		rows := strings.Fields(record)
		for _, row := range rows {
			v, err := w.typ.Fit(value.OfString(row), time.UTC)
			must(w.t, err)
			p.Data = w.table.AppendRow(p.Data, []value.Value{v})
		}
		p.Units = append(p.Units, warehouse.Unit{Record: int32(i), Rows: int32(len(rows)), End: len(p.Data)})
	}
	return c
}

// start commits in the background.
func (w *writer) start(chunks ...*warehouse.Chunk) <-chan error {
	done := make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(w.t.Context(), time.Minute)
		defer cancel()
		done <- w.commitInSteps(ctx, chunks)
	}()
	return done
}

func (w *writer) commit(chunks ...*warehouse.Chunk) {
	w.t.Helper()
	must(w.t, <-w.start(chunks...))
}

// commitInSteps keeps to the Limit as far as whole chunks can.
func (w *writer) commitInSteps(ctx context.Context, chunks []*warehouse.Chunk) error {
	for len(chunks) > 0 {
		count := 1
		for size := len(chunks[0].Parts[0].Units); count < len(chunks); count++ {
			size += len(chunks[count].Parts[0].Units)
			if size > w.rows.Limit(false) {
				break
			}
		}
		var later warehouse.Later
		if count < len(chunks) {
			later = func() []*warehouse.Chunk { return slices.Clone(chunks[count:]) }
		}
		if err := w.rows.Commit(ctx, chunks[:count], later, nil); err != nil && !errors.Is(err, store.ErrRefused) {
			return err
		}
		chunks = slices.DeleteFunc(slices.Clone(chunks), func(c *warehouse.Chunk) bool {
			return c.Committed || c.Lease.Ended()
		})
	}
	return nil
}
