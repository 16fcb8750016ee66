package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

func wait(ctx context.Context, r *rig.Rig) (err error) {
	n := *records
	err = errors.Join(r.Topic(ctx, "sales", n, func(dst []byte, i int64) []byte { return fmt.Appendf(dst, `{"id":%d,"product":%[1]d}`, i) }),
		r.Exec(ctx, "create table products (id bigint primary key, label text); create table fact (like products)"))
	if err != nil {
		return err
	}
	process, err := r.Start(`
name: wait
memory: 16MiB
streams: [{name: sale, topic: sales}]
lookups: [{name: product, table: products, key: {id: sale.product}, wait: 1h}]
output: {table: fact, columns: {id: sale.id, label: product.label}}`)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, process.Stop()) }()
	var most float64
	await := func(what string, records, rows int64) error {
		for start := time.Now(); time.Since(start) < 5*time.Minute; time.Sleep(100 * time.Millisecond) {
			s, err := process.Status()
			resident, metricErr := process.Metric("process_resident_memory_bytes")
			most = max(most, resident)
			if err != nil || metricErr != nil || s.Records >= records && s.Rows >= rows {
				fmt.Printf("%s: %.1f s\n", what, time.Since(start).Seconds())
				return errors.Join(err, metricErr)
			}
		}
		return errors.New(what + ": not within 5 minutes")
	}
	err = await(fmt.Sprint("Setting ", n, " records aside"), n, 0)
	const singles = 6
	for i := int64(1); i <= singles && err == nil; i++ { // each right after the one before it, which is the worst moment
		err = errors.Join(r.Exec(ctx, fmt.Sprintf("insert into products values (%d, 'first')", n-i)), await("From one master row to its record's commit", n, i))
	}
	err = errors.Join(err, r.Exec(ctx, fmt.Sprintf("insert into products select g, 'rest' from generate_series(0, %d) g", n-singles-1)))
	if err == nil {
		err = errors.Join(await("Loading all the others", n, n), same(ctx, r, "fact", "products"))
	}
	fmt.Println("Most resident memory seen:", bytesize.Format(int64(most)))
	return err
}
