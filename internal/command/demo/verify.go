package demo

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// ErrDiffers is wrapped by the error of a Verify that ran, and found the warehouse wrong.
var ErrDiffers = errors.New("the warehouse differs from the SQL join")

const gotDeadLetters = `
	SELECT reason::text, encode(key, 'escape'), encode(value, 'escape')
	FROM enrichd.dead_letters WHERE pipeline = '` + pipelineName + `'`

// Verify compares the warehouse's tables with PostgreSQL's own join of the records that were fed, and the
// dead letters with the bad ones: each must be there exactly once. Call it when the pipeline has
// committed them all. It returns a sentence for the user, or an error with examples of what differs.
func (d *Demo) Verify(ctx context.Context) (summary string, err error) {
	d.turn.Lock()
	defer d.turn.Unlock()
	tx, err := d.db.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead})
	if err != nil {
		return "", fmt.Errorf("verify: %w", err)
	}
	defer tx.Rollback(ctx) //nolint:errcheck // it only drops the temporary table

	records, err := d.example.copyFed(ctx, d, tx)
	if err == nil {
		_, err = tx.Exec(ctx, "SET LOCAL work_mem = '64MB'; ANALYZE fed")
	}
	if err != nil {
		return "", fmt.Errorf("verify: load the records that were fed: %w", err)
	}
	sql := d.example.oracle
	var rows comparison
	for _, table := range sql.tables {
		c, err := compare(ctx, tx, table.name, table.want, table.got)
		if err != nil {
			return "", err
		}
		rows.count += c.count
		rows.differences += c.differences
	}
	letters, err := compare(ctx, tx, "enrichd.dead_letters", sql.wantDeadLetters, gotDeadLetters)
	if err != nil {
		return "", err
	}
	if differences := rows.differences + letters.differences; differences != "" {
		return "", fmt.Errorf("%w:%s", ErrDiffers, differences)
	}
	summary = "The warehouse equals the SQL join: " + d.example.summary(records, rows.count, letters.count)
	if pruned := d.pruned.Load(); pruned > 0 {
		summary += fmt.Sprintf(" The %d records before them had been pruned.", pruned)
	}
	return summary, nil
}

type comparison struct {
	count       int64  // rows in the table
	differences string // a line for each kind of difference
}

// compare subtracts two queries from each other, both ways and counting repeats.
func compare(ctx context.Context, tx pgx.Tx, table, want, got string) (c comparison, err error) {
	if err := tx.QueryRow(ctx, "SELECT count(*) FROM ("+got+") r").Scan(&c.count); err != nil {
		return c, fmt.Errorf("verify %s: %w", table, err)
	}
	for _, side := range []struct{ kind, query string }{
		{"missing", "(" + want + ") EXCEPT ALL (" + got + ")"},
		{"repeated or wrong", "(" + got + ") EXCEPT ALL (" + want + ")"},
	} {
		var (
			count   int64
			example string
		)
		query := "SELECT count(*), coalesce(min(r::text), '') FROM (" + side.query + ") r"
		if err := tx.QueryRow(ctx, query).Scan(&count, &example); err != nil {
			return c, fmt.Errorf("verify %s: %w", table, err)
		}
		if count > 0 {
			c.differences += fmt.Sprintf("\n  %s: %d %s, such as %s", table, count, side.kind, example)
		}
	}
	return c, nil
}
