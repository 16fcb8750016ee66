package warehouse

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
)

// careful is the load of a transaction that leaves out the records which a table refuses.
type careful struct {
	history    histories
	later      Later
	mayWiden   bool
	longestRun int
	suspect    *refusal // if set, the only record has failed with this in transactions of its own, and is not loaded

	// As of the last try:
	accepted map[*output]record   // the last that has written a row
	refused  map[*output]*refusal // the last
}

var errNeedsLater = errors.New("a record that is refused may pass together with later ones")

// load returns the records that it has left out, in whole or in part.
func (c *careful) load(ctx context.Context, l *loader, conn *pgconn.PgConn, records []record) ([]leftOut, error) {
	c.accepted = map[*output]record{}
	c.refused = map[*output]*refusal{}
	if len(records) == 0 {
		return nil, nil
	}
	table, err := newSavepoints(ctx, l, conn, records)
	if err != nil {
		return nil, err
	}
	refused := refusals{0: c.suspect}
	if c.suspect == nil {
		// A refused row that is loaded behind a later one with its key would be skipped, and so seem to pass.
		ordered := l.outputs.upserts() || l.outputs.skipConflicts()
		s := search{target: table, longestRun: c.longestRun, ordered: ordered, inPasses: len(l.outputs) > 1}
		refused, err = s.run(ctx, len(records))
		if err != nil {
			return nil, err
		}
	}
	for i, r := range records {
		if why := refused[i]; why != nil {
			refused[i] = table.attribute(why, r)
			continue
		}
		for _, o := range l.outputs {
			if o.writes(r) {
				c.accepted[o] = r
			}
		}
	}
	if err := c.blame(ctx, table, refused); err != nil {
		return nil, err
	}

	left := table.left
	for _, i := range slices.Sorted(maps.Keys(refused)) {
		why := refused[i]
		c.refused[why.output] = why
		if why.reachesOn && c.mayWiden {
			return nil, errNeedsLater
		}
		left = append(left, leftOut{record: records[i], cause: why.output.blamed(causeOf(why.PgError))})
	}
	return left, nil
}
