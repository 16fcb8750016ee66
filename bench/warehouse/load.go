package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/bench/internal/workload"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

// A load is a way to make the table fact equal to the table expected, by a pipeline and by PostgreSQL alone.
type load struct {
	name     string
	records  int64
	reset    string // SQL that brings fact back to its state before the load
	pipeline func(name string) string
	alsoSame string // another table, which must equal the one with expected_ before its name

	baselineName string
	baseline     func() error
}

// appendRows has as its baseline a COPY, in text form, of the rows that the pipeline should give.
func appendRows(ctx context.Context, r *rig.Rig) error {
	n := 3 * *records
	shape := workload.Shape{Rows: 2_000_000, Exponent: 1}
	if _, err := shape.Create(ctx, r.Conn); err != nil {
		return err
	}
	err := errors.Join(
		r.Topic(ctx, "sales", n, shape.Sales()),
		r.Exec(ctx, workload.FactTable),
		createExpectedSales(ctx, r, shape, n),
	)
	if err != nil {
		return err
	}
	var rows bytes.Buffer
	if _, err := r.Conn.PgConn().CopyTo(ctx, &rows, "copy expected to stdout"); err != nil {
		return err
	}
	return load{
		name:    "append",
		records: n,
		reset:   "truncate fact",
		pipeline: func(name string) string {
			return shape.SalesPipeline(name, "sales", 64*bytesize.MiB, r.Postgres.URL())
		},
		baselineName: "COPY",
		baseline: func() error {
			_, err := r.Conn.PgConn().CopyFrom(ctx, bytes.NewReader(rows.Bytes()), "copy fact from stdin")
			return err
		},
	}.measure(ctx, r)
}

// createExpectedSales makes the table expected: the SQL join of the first n of shape.Sales with the products.
func createExpectedSales(ctx context.Context, r *rig.Rig, shape workload.Shape, n int64) error {
	var source bytes.Buffer
	keys := shape.Keys(1)
	for i := range n {
		fmt.Fprintf(&source, "%d\t%d\n", i, keys.Next())
	}
	if err := r.Exec(ctx, "create unlogged table source (id bigint, product bigint)"); err != nil {
		return err
	}
	if _, err := r.Conn.PgConn().CopyFrom(ctx, &source, "copy source from stdin"); err != nil {
		return err
	}
	return r.Exec(ctx, `create unlogged table expected as
		select s.id, s_key, vendor, (1 + s.id % 7)::int qty, ((1 + s.id % 7) * price)::numeric(12, 2) total,
			timestamptz '2026-01-01Z' + s.id * interval '1 ms' sold_at
		from source s join products p on p.id = product`)
}

const upsertPipeline = `
name: %s
memory: 64MiB
streams: [{name: c, topic: changes}]
output:
  table: fact
  upsert_key: [id]
  version: version
  columns: {id: c.id, name: c.name, balance: c.balance, version: c.version}
`

// upsert has distinct keys, as its baseline of one statement needs, in no order. Half of them are in the table already.
func upsert(ctx context.Context, r *rig.Rig) error {
	n := *records
	const stride = 999_983 // a prime
	var letters int64
	if *deadLetter {
		letters = 1
	}
	change := func(dst []byte, i int64) []byte {
		i -= letters
		if i < 0 {
			return append(dst, "no JSON"...)
		}
		return fmt.Appendf(dst, `{"id":%d,"name":"customer %d","balance":%d.25,"version":2}`, i*stride%n, i, i%9973)
	}
	tables := fmt.Sprintf(`
		create table fact (id bigint primary key, name text, balance numeric(12, 2), version int);
		create table expected as
			select g * %d %% %d id, 'customer ' || g name, (g %% 9973 + 0.25)::numeric(12, 2) balance, 2 version
			from generate_series(0::bigint, %[2]d - 1) g;
		analyze expected`, stride, n)
	if *trigger {
		tables += `;
			create function nothing() returns trigger language plpgsql as 'begin return null; end';
			create trigger nothing after insert or update on fact for each row execute function nothing()`
	}
	if err := errors.Join(r.Topic(ctx, "changes", letters+n, change), r.Exec(ctx, tables)); err != nil {
		return err
	}
	return load{
		name:    "upsert",
		records: n,
		reset: fmt.Sprintf(`
			truncate fact;
			insert into fact select g, 'old', 0, 1 from generate_series(0, %d - 1, 2) g;
			analyze fact`, n),
		pipeline:     func(name string) string { return fmt.Sprintf(upsertPipeline, name) },
		baselineName: "one INSERT ... ON CONFLICT",
		baseline: func() error {
			return r.Exec(ctx, `insert into fact table expected on conflict (id) do update
				set name = excluded.name, balance = excluded.balance, version = excluded.version
				where excluded.version >= fact.version`)
		},
	}.measure(ctx, r)
}

// measure runs the binary under test in turns with the other binary if there is one, and else with the baseline.
func (l load) measure(ctx context.Context, r *rig.Rig) error {
	var runs int
	run := func(binary rig.Binary) (rig.Usage, error) {
		runs++
		return l.runPipeline(ctx, r, binary, fmt.Sprint("run-", runs))
	}
	if comparison.Wanted() {
		_, err := comparison.Run(ctx, r, l.name, l.records, run)
		return err
	}
	const rounds = 3
	for range rounds {
		baseline, err := l.timeBaseline(ctx, r)
		if err != nil {
			return err
		}
		usage, err := run(r.Binary)
		if err != nil {
			return err
		}
		fmt.Printf("enrichd %.0f k records/s in %s, %s %.0f k records/s: %.2f\n",
			float64(l.records)/usage.Elapsed.Seconds()/1000, bytesize.Format(usage.Resident),
			l.baselineName, float64(l.records)/baseline.Seconds()/1000,
			baseline.Seconds()/usage.Elapsed.Seconds())
		if usage.JoinMemory+usage.Disk > 0 {
			fmt.Printf("  state: %s in memory, %s on disk\n", bytesize.Format(usage.JoinMemory), bytesize.Format(usage.Disk))
		}
	}
	return nil
}

func (l load) prepare(ctx context.Context, r *rig.Rig) error {
	return errors.Join(r.Exec(ctx, l.reset), r.Exec(ctx, "checkpoint"))
}

func (l load) timeBaseline(ctx context.Context, r *rig.Rig) (time.Duration, error) {
	if err := l.prepare(ctx, r); err != nil {
		return 0, err
	}
	start := time.Now()
	err := l.baseline()
	return time.Since(start), err
}

// runPipeline measures a whole run, start-up included, and checks the table that it leaves.
func (l load) runPipeline(ctx context.Context, r *rig.Rig, binary rig.Binary, name string) (rig.Usage, error) {
	if err := l.prepare(ctx, r); err != nil {
		return rig.Usage{}, err
	}
	usage, err := r.RunToEnd(binary, l.pipeline(name), "", 0)
	if l.alsoSame != "" {
		err = errors.Join(err, same(ctx, r, l.alsoSame, "expected_"+l.alsoSame))
	}
	return usage, errors.Join(err, same(ctx, r, "fact", "expected"))
}
