package store

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// What the other tables tell of a stream join's past, where its own state does not.

// RefusedByJoin returns the offsets in a span at which a stream has dead letters that are no results, ascending.
func (db *DB) RefusedByJoin(
	ctx context.Context, stream string, p kafka.Partition, span kafka.Span,
) (offsets []int64, err error) {
	err = db.persist(ctx, func(ctx context.Context) (err error) {
		rows, _ := db.pool.Query(ctx, `
			select distinct kafka_offset from enrichd.dead_letters
			where pipeline = $1 and stream = $2 and topic = $3 and kafka_partition = $4
				and kafka_offset >= $5 and kafka_offset < $6 and joined is null
			order by 1`, db.pipeline, stream, p.Topic, p.Index, span.Start, span.End)
		offsets, err = pgx.CollectRows(rows, pgx.RowTo[int64])
		return err
	})
	return offsets, err
}

// ReadWithoutJoin reports whether the pipeline has committed records of some topics, and yet has no stored join.
func (db *DB) ReadWithoutJoin(ctx context.Context, topics []string) (without bool, err error) {
	row := db.pool.QueryRow(ctx, `
		select exists (select from enrichd.checkpoints where pipeline = $1 and topic = any($2::text[]) and commits > 0)
			and not exists (select from enrichd.joins where pipeline = $1)`, db.pipeline, topics)
	err = row.Scan(&without)
	if pg.ServerError(err, undefinedTable) != nil {
		err = nil
	}
	return without, asProblem(err)
}

// NextOffsets returns where the reading of each of a topic's partitions goes on. There are none before the first run.
func (db *DB) NextOffsets(ctx context.Context, topic string) (map[int32]int64, error) {
	checkpoints, err := db.checkpointsOfAnySchema(ctx)
	if pg.ServerError(err, undefinedTable) != nil {
		err = nil
	}
	next := map[int32]int64{}
	for partition, checkpoint := range checkpoints {
		if partition.Topic == topic {
			next[partition.Index] = checkpoint.Offset
		}
	}
	return next, asProblem(err)
}
