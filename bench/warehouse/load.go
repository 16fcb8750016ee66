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

const rounds = 3

// appendRows compares a whole run, start-up included, with a COPY in text form of the rows that it should give.
func appendRows(ctx context.Context, r *rig.Rig) error {
	n := 3 * *records
	shape := workload.Shape{Rows: 2_000_000, Exponent: 1}
	_, err := shape.Create(ctx, r.Conn)
	var source, rows bytes.Buffer
	keys := shape.Keys(1)
	for i := range n {
		fmt.Fprintf(&source, "%d\t%d\n", i, keys.Next())
	}
	err = errors.Join(err, r.Topic(ctx, "sales", n, shape.Sales()), r.Exec(ctx, workload.FactTable+"; create unlogged table source (id bigint, product bigint)"))
	_, copyErr := r.Conn.PgConn().CopyFrom(ctx, &source, "copy source from stdin")
	err = errors.Join(err, copyErr, r.Exec(ctx, `create unlogged table expected as
		select s.id, s_key, vendor, (1 + s.id % 7)::int qty, ((1 + s.id % 7) * price)::numeric(12, 2) total, timestamptz '2026-01-01Z' + s.id * interval '1 ms' sold_at
		from source s join products p on p.id = product`))
	_, copyErr = r.Conn.PgConn().CopyTo(ctx, &rows, "copy expected to stdout")
	if err != nil || copyErr != nil {
		return errors.Join(err, copyErr)
	}
	return compare(ctx, r, n, "COPY", "truncate fact", func() error {
		_, err := r.Conn.PgConn().CopyFrom(ctx, bytes.NewReader(rows.Bytes()), "copy fact from stdin")
		return err
	}, func(name string) string { return shape.SalesPipeline(name, "sales", 64*bytesize.MiB, r.Postgres.URL()) })
}

// upsert has distinct keys, as one statement needs, in no order. Half of them are in the table already.
func upsert(ctx context.Context, r *rig.Rig) error {
	n := *records
	const stride = 999_983 // a prime
	err := errors.Join(r.Topic(ctx, "changes", n, func(dst []byte, i int64) []byte {
		return fmt.Appendf(dst, `{"id":%d,"name":"customer %d","balance":%d.25,"version":2}`, i*stride%n, i, i%9973)
	}), r.Exec(ctx, fmt.Sprintf(`create table fact (id bigint primary key, name text, balance numeric(12, 2), version int);
		create table expected as select g * %d %% %d id, 'customer ' || g name, (g %% 9973 + 0.25)::numeric(12, 2) balance, 2 version from generate_series(0::bigint, %[2]d - 1) g;
		analyze expected`, stride, n)))
	if err != nil {
		return err
	}
	reset := fmt.Sprintf("truncate fact; insert into fact select g, 'old', 0, 1 from generate_series(0, %d - 1, 2) g; analyze fact", n)
	return compare(ctx, r, n, "one INSERT ... ON CONFLICT", reset, func() error {
		return r.Exec(ctx, `insert into fact table expected on conflict (id) do update
			set name = excluded.name, balance = excluded.balance, version = excluded.version where excluded.version >= fact.version`)
	}, func(name string) string {
		return "name: " + name + `
memory: 64MiB
streams: [{name: c, topic: changes}]
output: {table: fact, upsert_key: [id], version: version, columns: {id: c.id, name: c.name, balance: c.balance, version: c.version}}`
	})
}

// compare runs the baseline and the pipeline in turns. Both must leave fact equal to expected.
func compare(ctx context.Context, r *rig.Rig, n int64, baseline, reset string, run func() error, pipeline func(name string) string) error {
	prepare := func() error { return errors.Join(r.Exec(ctx, reset), r.Exec(ctx, "checkpoint")) }
	for round := range rounds {
		if err := prepare(); err != nil {
			return err
		}
		start := time.Now()
		err := run()
		ceiling := time.Since(start)
		if err := errors.Join(err, prepare()); err != nil {
			return err
		}
		usage, err := r.RunToEnd(pipeline(fmt.Sprint("round-", round)), "", 0)
		if err := errors.Join(err, same(ctx, r, "fact", "expected")); err != nil {
			return err
		}
		fmt.Printf("enrichd %.0f k rows/s in %s, %s %.0f k rows/s: %.2f\n", float64(n)/usage.Elapsed.Seconds()/1000, bytesize.Format(usage.Resident),
			baseline, float64(n)/ceiling.Seconds()/1000, ceiling.Seconds()/usage.Elapsed.Seconds())
	}
	return nil
}
