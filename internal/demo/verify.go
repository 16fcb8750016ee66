package demo

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// ErrDiffers is wrapped by the error of a Verify that ran, and found the warehouse wrong.
var ErrDiffers = errors.New("the warehouse differs from the SQL join")

// createFed makes the table of the sales that were fed. Only a flawed one has its message here, and
// only one that SQL cannot represent has a reason: finding unknown products is left to the join.
const createFed = `
SET LOCAL work_mem = '64MB';
CREATE TEMPORARY TABLE fed (
	id bigint, sold_at timestamptz, product_id integer, qty integer, key bytea, value bytea, reason text
)`

// The pipeline file said in SQL, and what the pipeline made of it.
const (
	wantRows = `
		SELECT s.id, s.sold_at, p.s_key, p.vendor, s.qty, p.price, s.qty * p.price
		FROM fed s JOIN shop.products p USING (product_id)
		WHERE s.reason IS NULL AND s.qty > 0`
	gotRows = `SELECT sale_id, sold_at, product_key, vendor, qty, price, total FROM dw.sales_fact`

	wantDeadLetters = `
		SELECT coalesce(s.reason, 'no_match'), encode(s.key, 'escape'), encode(s.value, 'escape')
		FROM fed s LEFT JOIN shop.products p USING (product_id)
		WHERE s.reason IS NOT NULL OR p.product_id IS NULL`
	gotDeadLetters = `
		SELECT reason::text, encode(key, 'escape'), encode(value, 'escape')
		FROM enrichd.dead_letters WHERE pipeline = '` + pipelineName + `'`
)

// Verify compares the warehouse table with PostgreSQL's own join of the sales that were fed, and the
// dead letters with the bad sales: each must be there exactly once. Call it when the pipeline has
// committed them all. It returns a sentence for the user, or an error with examples of what differs.
func (d *Demo) Verify(ctx context.Context) (summary string, err error) {
	d.turn.Lock()
	defer d.turn.Unlock()
	tx, err := d.db.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead})
	if err != nil {
		return "", fmt.Errorf("verify: %w", err)
	}
	defer tx.Rollback(ctx) //nolint:errcheck // it only drops the temporary table

	sales, err := d.copyFed(ctx, tx)
	if err != nil {
		return "", fmt.Errorf("verify: load the sales that were fed: %w", err)
	}
	rows, err := compare(ctx, tx, "dw.sales_fact", wantRows, gotRows)
	if err != nil {
		return "", err
	}
	letters, err := compare(ctx, tx, "enrichd.dead_letters", wantDeadLetters, gotDeadLetters)
	if err != nil {
		return "", err
	}
	if faults := rows.faults + letters.faults; faults != "" {
		return "", fmt.Errorf("%w:%s", ErrDiffers, faults)
	}
	summary = fmt.Sprintf("The warehouse equals the SQL join: %d sales gave %d rows and %d dead letters, and the filter dropped %d.",
		sales, rows.count, letters.count, sales-rows.count-letters.count)
	if pruned := d.pruned.Load(); pruned > 0 {
		summary += fmt.Sprintf(" The %d sales before them had been pruned.", pruned)
	}
	return summary, nil
}

// copyFed makes the sales again, and loads those that have not been pruned.
func (d *Demo) copyFed(ctx context.Context, tx pgx.Tx) (int64, error) {
	again := newSales(d.opened)
	for again.lastID < d.pruned.Load() {
		again.next()
	}
	if _, err := tx.Exec(ctx, createFed); err != nil {
		return 0, err
	}
	reasons := map[flaw]any{cutShort: "malformed", qtyInWords: "bad_value"}
	columns := []string{"id", "sold_at", "product_id", "qty", "key", "value", "reason"}
	count, err := tx.CopyFrom(ctx, pgx.Identifier{"fed"}, columns, pgx.CopyFromFunc(func() ([]any, error) {
		if again.lastID == d.Fed() {
			return nil, nil
		}
		s := again.next()
		var key, value []byte
		if s.flaw != flawless {
			key, value = s.appendKey(nil), s.appendValue(nil)
		}
		return []any{s.id, s.soldAt, s.product, s.qty, key, value, reasons[s.flaw]}, nil
	}))
	if err != nil {
		return 0, err
	}
	_, err = tx.Exec(ctx, "ANALYZE fed")
	return count, err
}

type comparison struct {
	count  int64  // rows in the table
	faults string // a line for each kind of difference
}

// compare subtracts two queries from each other, both ways and counting repeats.
func compare(ctx context.Context, tx pgx.Tx, table, want, got string) (c comparison, err error) {
	if err := tx.QueryRow(ctx, "SELECT count(*) FROM ("+got+") r").Scan(&c.count); err != nil {
		return c, fmt.Errorf("verify %s: %w", table, err)
	}
	for _, side := range []struct{ kind, query string }{
		{"missing", want + " EXCEPT ALL " + got},
		{"repeated or wrong", got + " EXCEPT ALL " + want},
	} {
		var (
			count   int64
			example string
		)
		err := tx.QueryRow(ctx, "SELECT count(*), coalesce(min(r::text), '') FROM ("+side.query+") r").Scan(&count, &example)
		if err != nil {
			return c, fmt.Errorf("verify %s: %w", table, err)
		}
		if count > 0 {
			c.faults += fmt.Sprintf("\n  %s: %d %s, such as %s", table, count, side.kind, example)
		}
	}
	return c, nil
}
