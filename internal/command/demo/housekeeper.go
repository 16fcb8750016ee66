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
	backlog int64 // records not yet loaded at which the feed pauses
	kept    int64 // loaded records whose rows stay in the warehouse
	sweep   time.Duration
}

var defaultLimits = limits{backlog: 2_000_000, kept: 1_000_000, sweep: 2 * time.Second}

// A housekeeper deletes what the pipeline is done with, for the length of one Feed.
type housekeeper struct {
	demo   *Demo
	prunes bool         // the warehouse too, and not only the topics
	loaded atomic.Int64 // the pipeline has committed at least this many of the first records
}

func (h *housekeeper) run(ctx context.Context) error {
	for {
		if err := h.sweep(ctx); err != nil && ctx.Err() == nil {
			return fmt.Errorf("delete old records: %w", err)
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
	checkpoints, err := d.offsets(ctx, selectCheckpoints)
	if err != nil || len(checkpoints) == 0 {
		return err
	}
	needed, err := d.offsets(ctx, d.example.needed)
	if err != nil {
		return err
	}
	admin := kadm.NewClient(d.kafka)
	ends, err := admin.ListEndOffsets(ctx, d.example.topics...)
	if err = cmp.Or(err, ends.Error()); err != nil {
		return err
	}
	deleted, err := admin.DeleteRecords(ctx, needed)
	if err = cmp.Or(err, deleted.Error()); err != nil {
		return err
	}

	// Records go to a topic's partitions in turn, so the partition that lags most bounds what has been loaded.
	// Counting back from the end errs on the safe side if a user has produced records of their own;
	// computing ids from offsets would not.
	loaded := fed
	for _, topic := range d.example.topics {
		var lag int64
		for partition, end := range ends[topic] {
			lag = max(lag, end.Offset-checkpoints[topic][partition].At)
		}
		loaded -= lag * partitions
	}
	h.loaded.Store(max(0, loaded))

	// Each pruning scans the table, so it waits until there is a good deal to delete.
	if upTo := h.loaded.Load() - d.limits.kept; h.prunes && upTo-d.pruned.Load() > d.limits.kept/5 {
		return d.prune(ctx, upTo)
	}
	return nil
}

const selectCheckpoints = `SELECT topic, kafka_partition, next_offset FROM enrichd.checkpoints WHERE pipeline = $1`

// offsets runs a query for the pipeline's topics, partitions and offsets, and leaves out the offsets that are 0.
func (d *Demo) offsets(ctx context.Context, query string) (kadm.Offsets, error) {
	var (
		offsets kadm.Offsets
		offset  kadm.Offset
	)
	rows, _ := d.db.Query(ctx, query, pipelineName) // the rows carry the error
	_, err := pgx.ForEachRow(rows, []any{&offset.Topic, &offset.Partition, &offset.At}, func() error {
		if offset.At > 0 {
			offsets.Add(offset)
		}
		return nil
	})
	const undefinedTable = "42P01"
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == undefinedTable {
		return nil, nil // the pipeline has not started yet
	}
	return offsets, err
}

// prune deletes the rows and dead letters of the first records. It ignores cancellation, since
// Verify has to know whether it happened.
func (d *Demo) prune(ctx context.Context, upTo int64) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	err := d.example.prune(ctx, d, upTo)
	if err == nil {
		d.pruned.Store(upTo)
	}
	return err
}
