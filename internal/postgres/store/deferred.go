package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/kafka"
)

// A DeferredStart is a row of enrichd.deferred_starts: where to start a partition whose offsets were not to be had.
type DeferredStart struct {
	Index      int32     // of the partition
	AfterEpoch int32     // start after all that was written up to this leader epoch, unless it is negative
	At         time.Time // or else at the first record of this time
}

// DeferStart notes where a partition starts, unless that has been noted before.
func (db *DB) DeferStart(ctx context.Context, topic kafka.Topic, start DeferredStart) error {
	return db.persist(ctx, func(ctx context.Context) error {
		_, err := db.pool.Exec(ctx, `
			insert into enrichd.deferred_starts as d values ($1, $2, $3, $4, $5, $6)
			on conflict (pipeline, topic, kafka_partition) do update
			set topic_id = excluded.topic_id, after_epoch = excluded.after_epoch, start_at = excluded.start_at
			where d.topic_id <> excluded.topic_id`,
			db.pipeline, topic.Name, start.Index, topic.ID, start.AfterEpoch, start.At)
		return err
	})
}

// DeferredStarts returns those of a topic, by partition index.
func (db *DB) DeferredStarts(ctx context.Context, topic kafka.Topic) (map[int32]DeferredStart, error) {
	var list []DeferredStart
	err := db.persist(ctx, func(ctx context.Context) (err error) {
		rows, _ := db.pool.Query(ctx, `
			select kafka_partition, after_epoch, start_at from enrichd.deferred_starts
			where pipeline = $1 and topic = $2 and topic_id = $3`, db.pipeline, topic.Name, topic.ID)
		list, err = pgx.CollectRows(rows, pgx.RowToStructByPos[DeferredStart])
		return err
	})
	starts := make(map[int32]DeferredStart, len(list))
	for _, start := range list {
		starts[start.Index] = start
	}
	return starts, err
}

// SeedPartition gives one partition its first checkpoint, unless it has one, and forgets its deferred start.
func (db *DB) SeedPartition(ctx context.Context, first Checkpoint) error {
	return db.persist(ctx, func(ctx context.Context) error {
		_, err := db.pool.Exec(ctx, `
			with forgotten as (
				delete from enrichd.deferred_starts where pipeline = $1 and topic = $2 and kafka_partition = $3)
			insert into enrichd.checkpoints (pipeline, topic, kafka_partition, topic_id, next_offset)
			values ($1, $2, $3, $4, $5) on conflict do nothing`,
			db.pipeline, first.Partition.Topic, first.Partition.Index, first.TopicID, first.Offset)
		return err
	})
}
