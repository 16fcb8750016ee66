package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

// wait times records whose master rows do not exist yet: setting them aside, releasing single ones, and releasing all.
func wait(ctx context.Context, r *rig.Rig) (err error) {
	n := *records
	sale := func(dst []byte, i int64) []byte { return fmt.Appendf(dst, `{"id":%d,"product":%[1]d}`, i) }
	err = errors.Join(
		r.Topic(ctx, "sales", n, sale),
		r.Exec(ctx, "create table products (id bigint primary key, label text); create table fact (like products)"),
	)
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
	w := &waitTimer{process: process}
	err = w.timePhases(ctx, r, n)
	fmt.Println("Most resident memory seen:", bytesize.Format(int64(w.peakResident)))
	return err
}

// A waitTimer follows the process of the benchmark wait.
type waitTimer struct {
	process      *rig.Process
	peakResident float64 // bytes
}

func (w *waitTimer) timePhases(ctx context.Context, r *rig.Rig, n int64) error {
	if err := w.await(fmt.Sprint("Setting ", n, " records aside"), n, 0); err != nil {
		return err
	}
	// Each single row comes right after the one before it has been found, which is the worst moment.
	const singles = 6
	for i := int64(1); i <= singles; i++ {
		if err := r.Exec(ctx, fmt.Sprintf("insert into products values (%d, 'first')", n-i)); err != nil {
			return err
		}
		if err := w.await("From one master row to its record's commit", n, i); err != nil {
			return err
		}
	}
	insertRest := fmt.Sprintf("insert into products select g, 'rest' from generate_series(0, %d) g", n-singles-1)
	if err := r.Exec(ctx, insertRest); err != nil {
		return err
	}
	return errors.Join(w.await("Loading all the others", n, n), same(ctx, r, "fact", "products"))
}

// await prints how long it takes until the process has committed so many records and rows.
func (w *waitTimer) await(what string, records, rows int64) error {
	for start := time.Now(); time.Since(start) < 5*time.Minute; time.Sleep(100 * time.Millisecond) {
		s, statusErr := w.process.Status()
		resident, metricErr := w.process.Metric("process_resident_memory_bytes")
		if err := errors.Join(statusErr, metricErr); err != nil {
			return fmt.Errorf("%s: %w", what, err)
		}
		w.peakResident = max(w.peakResident, resident)
		if s.Records >= records && s.Rows >= rows {
			fmt.Printf("%s: %.1f s\n", what, time.Since(start).Seconds())
			return nil
		}
	}
	return errors.New(what + ": not within 5 minutes")
}
