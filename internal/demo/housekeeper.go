package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/twmb/franz-go/pkg/kadm"
)

// limits keep an endless demo small.
type limits struct {
	backlog int64 // sales not yet loaded at which the feeder rests
	kept    int64 // loaded sales that stay in the warehouse
	sweep   time.Duration
}

var defaultLimits = limits{backlog: 2_000_000, kept: 1_000_000, sweep: 2 * time.Second}

// A housekeeper deletes what the pipeline is done with, for the length of one Feed.
type housekeeper struct {
	demo   *Demo
	prunes bool         // the warehouse too, and not only the topic
	loaded atomic.Int64 // the pipeline has committed every sale up to this id
}

func (h *housekeeper) run(ctx context.Context) error {
	for {
		if err := h.sweep(ctx); err != nil && ctx.Err() == nil {
			return fmt.Errorf("delete old sales: %w", err)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(h.demo.limits.sweep):
		}
	}
}

func (h *housekeeper) sweep(ctx context.Context) error {
	d := h.demo
	fed := d.Fed() // before the end offsets, so that they cover it
	checkpoints, err := d.checkpoints(ctx)
	if err != nil || len(checkpoints) == 0 {
		return err
	}
	admin := kadm.NewClient(d.kafka)
	ends, err := admin.ListEndOffsets(ctx, topic)
	if err = cmp.Or(err, ends.Error()); err != nil {
		return err
	}
	deleted, err := admin.DeleteRecords(ctx, checkpoints)
	if err = cmp.Or(err, deleted.Error()); err != nil {
		return err
	}

	// Sales go to the partitions in turn. Counting back from the end stays on the safe side when a
	// visitor has added records, which computing ids from offsets would not.
	var lag int64
	for partition, end := range ends[topic] {
		lag = max(lag, end.Offset-checkpoints[topic][partition].At)
	}
	h.loaded.Store(max(0, fed-lag*partitions))

	// Each pruning scans the table, so it waits until there is a good deal to delete.
	if upTo := h.loaded.Load() - d.limits.kept; h.prunes && upTo-d.pruned.Load() > d.limits.kept/5 {
		return d.prune(ctx, upTo)
	}
	return nil
}

// checkpoints returns the first offset that the pipeline still needs, for each partition that it
// has committed in.
func (d *Demo) checkpoints(ctx context.Context) (kadm.Offsets, error) {
	var (
		offsets kadm.Offsets
		offset  = kadm.Offset{Topic: topic}
	)
	rows, _ := d.db.Query(ctx, `SELECT kafka_partition, next_offset FROM enrichd.checkpoints
		WHERE pipeline = $1 AND topic = $2 AND next_offset > 0`, pipelineName, topic) // the rows carry the error
	_, err := pgx.ForEachRow(rows, []any{&offset.Partition, &offset.At}, func() error {
		offsets.Add(offset)
		return nil
	})
	const undefinedTable = "42P01"
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == undefinedTable {
		return nil, nil // the pipeline has not started yet
	}
	return offsets, err
}

// prune deletes the rows and dead letters of the sales up to an id. It ignores cancellation, since
// Verify has to know whether it happened.
func (d *Demo) prune(ctx context.Context, upTo int64) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	_, err := d.db.Exec(ctx, `
		WITH facts AS (DELETE FROM dw.sales_fact WHERE sale_id BETWEEN 1 AND $1)
		DELETE FROM enrichd.dead_letters
		WHERE pipeline = $2 AND substring(encode(key, 'escape') FROM '^[0-9]{1,18}$')::bigint BETWEEN 1 AND $1`,
		upTo, pipelineName)
	if err == nil {
		d.pruned.Store(upTo)
	}
	return err
}
