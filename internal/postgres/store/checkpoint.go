package store

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/kafka"
)

// A Checkpoint is a row of enrichd.checkpoints.
type Checkpoint struct {
	Partition kafka.Partition
	TopicID   string
	Offset    int64 // where reading goes on
	// LeaderEpoch is that of a Kafka leader that had the record before Offset, or -1. It is only read from the store.
	LeaderEpoch int32
	epoch       int64 // each claim raises it
	commits     int64 // each commit raises it, also one that leaves the offset
}

// checkpointColumns reads the leader's epoch by way of JSON, since `check` also reads a schema that lacks its columns.
const checkpointColumns = `topic, kafka_partition, topic_id, next_offset, epoch, commits, coalesce(
	case when (to_jsonb(checkpoints) ->> 'leader_epoch_offset')::bigint = next_offset
	then (to_jsonb(checkpoints) ->> 'leader_epoch')::integer end, -1)`

func scanCheckpoint(row pgx.CollectableRow) (c Checkpoint, err error) {
	err = row.Scan(&c.Partition.Topic, &c.Partition.Index, &c.TopicID, &c.Offset, &c.epoch, &c.commits, &c.LeaderEpoch)
	return c, err
}

// holds reports whether some checkpoints are just what is stored.
func holds(stored map[kafka.Partition]Checkpoint, checkpoints []Checkpoint) bool {
	return !slices.ContainsFunc(checkpoints, func(c Checkpoint) bool {
		c.LeaderEpoch = stored[c.Partition].LeaderEpoch // it follows the offset, and is no part of the fence
		return stored[c.Partition] != c
	})
}

// NoOffset stands for an offset that is not known yet.
const NoOffset = -1

// Seed gives a topic its first checkpoints, all at once, unless it has any. The offsets are by partition.
// One that is NoOffset is left for SeedPartition.
func (db *DB) Seed(ctx context.Context, topic kafka.Topic, offsets []int64) error {
	return db.persist(ctx, func(ctx context.Context) error {
		_, err := db.pool.Exec(ctx, `
			insert into enrichd.checkpoints (pipeline, topic, kafka_partition, topic_id, next_offset)
			select $1, $2, place - 1, $3, next from unnest($4::bigint[]) with ordinality o(next, place)
			where next >= 0 and not exists (select from enrichd.checkpoints where pipeline = $1 and topic = $2)
			on conflict do nothing`, db.pipeline, topic.Name, topic.ID, offsets)
		return err
	})
}

// Claim takes partitions over, all at once, and so fences whoever had them.
// A partition that has no checkpoint gets the one given.
func (db *DB) Claim(ctx context.Context, firsts ...Checkpoint) (*Lease, error) {
	var topics, ids []string
	var partitions, offsets []int64
	for _, c := range firsts {
		topics = append(topics, c.Partition.Topic)
		ids = append(ids, c.TopicID)
		partitions = append(partitions, int64(c.Partition.Index))
		offsets = append(offsets, c.Offset)
	}
	lease := &Lease{committed: make([]atomic.Int64, len(firsts))}
	err := db.persist(ctx, func(ctx context.Context) (err error) {
		rows, _ := db.pool.Query(ctx, `
			with claimed as (
				insert into enrichd.checkpoints as c (pipeline, topic, kafka_partition, topic_id, next_offset, epoch)
				select $1, *, 1 from unnest($2::text[], $3::int[], $4::text[], $5::bigint[])
				on conflict (pipeline, topic, kafka_partition) do update
				set epoch = c.epoch + 1, topic_id = coalesce(nullif(c.topic_id, ''), excluded.topic_id)
				returning *)
			select `+checkpointColumns+` from claimed as checkpoints
			join unnest($2::text[], $3::int[]) with ordinality asked(topic, kafka_partition, slot)
				using (topic, kafka_partition)
			order by slot`, db.pipeline, topics, partitions, ids, offsets)
		lease.Start, err = pgx.CollectRows(rows, scanCheckpoint)
		return err
	})
	lease.see(lease.Start)
	return lease, err
}

// Checkpoints returns the pipeline's checkpoints.
func (db *DB) Checkpoints(ctx context.Context) (all map[kafka.Partition]Checkpoint, err error) {
	err = db.persist(ctx, func(ctx context.Context) (err error) {
		all, err = db.checkpoints(ctx)
		return err
	})
	return all, err
}

func (db *DB) checkpoints(ctx context.Context) (map[kafka.Partition]Checkpoint, error) {
	rows, _ := db.pool.Query(ctx, "select "+checkpointColumns+" from enrichd.checkpoints where pipeline = $1", db.pipeline)
	list, err := pgx.CollectRows(rows, scanCheckpoint)
	return byPartition(list), err
}
