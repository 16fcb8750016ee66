package warehouse

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
)

// careful is the load of a transaction that leaves out the records which the table refuses.
type careful struct {
	history    *history
	later      Later
	mayWiden   bool
	longestRun int
	suspect    *refusal // if set, the only record has failed with this in transactions of its own, and is not loaded

	// As of the last try:
	accepted *record  // the last that has written a row
	refused  *refusal // the last
}

var errNeedsLater = errors.New("a record that is refused may pass together with later ones")

// load returns the records that it has left out, in whole or in part.
func (c *careful) load(ctx context.Context, l *loader, conn *pgconn.PgConn, records []record) ([]leftOut, error) {
	c.accepted = nil
	c.refused = nil
	if len(records) == 0 {
		return nil, nil
	}
	table, err := newSavepoints(ctx, l, conn, records)
	if err != nil {
		return nil, err
	}
	refused := refusals{0: c.suspect}
	if c.suspect == nil {
		s := search{target: table, longestRun: c.longestRun, ordered: l.table.upsert != nil}
		refused, err = s.run(ctx, len(records))
		if err != nil {
			return nil, err
		}
	}
	for i, r := range slices.Backward(records) {
		if refused[i] == nil && !l.table.removes(r) {
			c.accepted = &r
			break
		}
	}
	if err := c.blame(ctx, table, refused); err != nil {
		return nil, err
	}

	left := table.left
	for _, i := range slices.Sorted(maps.Keys(refused)) {
		c.refused = refused[i]
		if c.refused.reachesOn && c.mayWiden {
			return nil, errNeedsLater
		}
		left = append(left, leftOut{record: records[i], rows: int(records[i].Rows), cause: causeOf(c.refused.PgError)})
	}
	return left, nil
}
