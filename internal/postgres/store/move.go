package store

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// What `enrichd offsets` reads and writes. These methods do not wait out an outage.

// Positions are a pipeline's checkpoints, and when each was last written.
type Positions struct {
	Checkpoints map[kafka.Partition]Checkpoint
	Updated     map[kafka.Partition]time.Time
}

// Positions returns none before the first run.
func (db *DB) Positions(ctx context.Context) (Positions, error) {
	checkpoints, err := db.checkpointsOfAnySchema(ctx)
	if err != nil {
		return Positions{}, unlessNoSchema(err)
	}
	positions := Positions{Checkpoints: checkpoints, Updated: map[kafka.Partition]time.Time{}}
	var p kafka.Partition
	var at time.Time
	rows, _ := db.pool.Query(ctx,
		"select topic, kafka_partition, updated_at from enrichd.checkpoints where pipeline = $1", db.pipeline)
	_, err = pgx.ForEachRow(rows, []any{&p.Topic, &p.Index, &at}, func() error {
		positions.Updated[p] = at
		return nil
	})
	return positions, err
}

// checkpointsOfAnySchema is for commands that write nothing, and so may meet the schema of an earlier release.
func (db *DB) checkpointsOfAnySchema(ctx context.Context) (map[kafka.Partition]Checkpoint, error) {
	const undefinedColumn = "42703"
	all, err := db.checkpoints(ctx)
	if pg.ServerError(err, undefinedColumn) == nil {
		return all, err
	}
	rows, _ := db.pool.Query(ctx, `
		select topic, kafka_partition, topic_id, next_offset, epoch, commits, -1
		from enrichd.checkpoints where pipeline = $1`, db.pipeline)
	list, err := pgx.CollectRows(rows, scanCheckpoint)
	return byPartition(list), err
}

func byPartition(list []Checkpoint) map[kafka.Partition]Checkpoint {
	all := make(map[kafka.Partition]Checkpoint, len(list))
	for _, c := range list {
		all[c.Partition] = c
	}
	return all
}

// unlessNoSchema drops the error that a table has yet to be made.
func unlessNoSchema(err error) error {
	if pg.ServerError(err, undefinedTable) != nil {
		err = nil
	}
	return asProblem(err)
}

// Reporters returns the instances that have reported lately, each with the time of its last report.
func (db *DB) Reporters(ctx context.Context, lately time.Duration) (map[string]time.Time, error) {
	reporters := map[string]time.Time{}
	var id string
	var at time.Time
	rows, _ := db.pool.Query(ctx, `
		select member, reported_at from enrichd.members
		where pipeline = $1 and reported_at > now() - $2::int * interval '1 ms'`, db.pipeline, lately.Milliseconds())
	_, err := pgx.ForEachRow(rows, []any{&id, &at}, func() error {
		reporters[id] = at
		return nil
	})
	return reporters, unlessNoSchema(err)
}

// A WaitingPlace says where a waiting record came from.
type WaitingPlace struct {
	ID     int64
	Offset int64
	Digest []byte                // the SHA-256 of its value
	Joined []*deadletter.Message // of a result, the places of its other records
}

// WaitingFrom returns a partition's waiting records from an offset on, in the order of their offsets.
func (db *DB) WaitingFrom(ctx context.Context, p kafka.Partition, offset int64) ([]WaitingPlace, error) {
	rows, _ := db.pool.Query(ctx, `
		select id, kafka_offset, sha256(coalesce(value, '')),
			(select coalesce(jsonb_agg(m - '{key,value,headers}'::text[]), '[]')::text
				from jsonb_array_elements(joined) m where jsonb_typeof(m) = 'object')
		from enrichd.waiting
		where pipeline = $1 and topic = $2 and kafka_partition = $3 and kafka_offset >= $4
		order by kafka_offset`, db.pipeline, p.Topic, p.Index, offset)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (w WaitingPlace, err error) {
		var joined string
		if err := row.Scan(&w.ID, &w.Offset, &w.Digest, &joined); err != nil {
			return w, err
		}
		err = json.Unmarshal([]byte(joined), &w.Joined)
		return w, err
	})
}

// CountLettersIn counts the dead letters of some spans of offsets.
func (db *DB) CountLettersIn(ctx context.Context, spans map[kafka.Partition]kafka.Span) (count int64, err error) {
	args := append([]any{db.pipeline}, spanArgs(spans)...)
	row := db.pool.QueryRow(ctx, "select count(*) from enrichd.dead_letters d where pipeline = $1 and "+inSpans, args...)
	err = row.Scan(&count)
	return count, unlessNoSchema(err)
}

// CountAllLetters counts the pipeline's dead letters.
func (db *DB) CountAllLetters(ctx context.Context) (count int64, err error) {
	row := db.pool.QueryRow(ctx, "select count(*) from enrichd.dead_letters where pipeline = $1", db.pipeline)
	err = row.Scan(&count)
	return count, unlessNoSchema(err)
}

// inSpans is true for a letter d in the spans that spanArgs gives as $2 to $5.
const inSpans = `exists (
	select from unnest($2::text[], $3::int[], $4::bigint[], $5::bigint[]) s(topic, kafka_partition, first, past)
	where (s.topic, s.kafka_partition) = (d.topic, d.kafka_partition)
		and d.kafka_offset >= s.first and d.kafka_offset < s.past)`

func spanArgs(spans map[kafka.Partition]kafka.Span) []any {
	var topics []string
	var partitions, starts, ends []int64
	for p, span := range spans {
		topics = append(topics, p.Topic)
		partitions = append(partitions, int64(p.Index))
		starts = append(starts, span.Start)
		ends = append(ends, span.End)
	}
	return []any{topics, partitions, starts, ends}
}

// A Move gives checkpoints other offsets, and brings the rest of the stored state in line with them.
type Move struct {
	Seen    map[kafka.Partition]Checkpoint // all checkpoints, as they were when the move was planned
	To      []Checkpoint                   // those to change or add
	Removed []kafka.Partition              // partitions that no longer exist

	Joins   []int32 // the tasks whose state and ledger are deleted
	Waiting []int64 // the waiting records that are deleted

	// Of a pipeline that upserts:
	ForgetChanges bool                           // the base topic's offsets cannot be compared with those so far
	Base          []Checkpoint                   // those of To that are the base topic's
	Found         FoundTopics                    // nil without a pattern
	Unguarded     map[kafka.Partition]kafka.Span // offsets that other records have taken; letters lose changes_known
}

// ErrCheckpointsChanged means that a Move was not made, because its plan is out of date.
var ErrCheckpointsChanged = errors.New("the checkpoints have changed meanwhile")

// Move makes a move in one transaction. It raises the epoch of every checkpoint of the pipeline, so an instance that
// was frozen or cut off cannot commit what it has read before.
func (db *DB) Move(ctx context.Context, m Move) error {
	const (
		deadlock = "40P01"
		tries    = 5
	)
	var err error
	for range tries {
		options := pgx.TxOptions{IsoLevel: pgx.ReadCommitted}
		err = pgx.BeginTxFunc(ctx, db.pool, options, func(tx pgx.Tx) error { return db.move(ctx, tx, m) })
		if pg.ServerError(err, lockNotAvailable, deadlock) == nil {
			break
		}
		db.evictStalled(ctx) // a frozen instance may hold rows of enrichd.changes
	}
	return asProblem(err)
}

func (db *DB) move(ctx context.Context, tx pgx.Tx, m Move) error {
	if _, err := tx.Exec(ctx, "select set_config('lock_timeout', $1, true)", lockTimeout); err != nil {
		return err
	}
	rows, _ := tx.Query(ctx,
		"select "+checkpointColumns+" from enrichd.checkpoints where pipeline = $1 for update", db.pipeline)
	locked, err := pgx.CollectRows(rows, scanCheckpoint)
	if err != nil {
		return err
	}
	if !maps.Equal(byPartition(locked), m.Seen) {
		return ErrCheckpointsChanged
	}

	var batch pgx.Batch
	db.queueCheckpointMoves(&batch, m)
	batch.Queue("delete from enrichd.joins where pipeline = $1 and task = any($2::int[])", db.pipeline, m.Joins)
	batch.Queue("delete from enrichd.waiting where id = any($1::bigint[])", m.Waiting)
	db.queueChangeMoves(&batch, m)
	err = tx.SendBatch(ctx, &batch).Close()
	const uniqueViolation = "23505"
	if pg.ServerError(err, uniqueViolation) != nil { // an instance has just given the partition its first checkpoint
		return ErrCheckpointsChanged
	}
	return err
}

func (db *DB) queueCheckpointMoves(batch *pgx.Batch, m Move) {
	const ofPartition = " where pipeline = $1 and topic = $2 and kafka_partition = $3"
	batch.Queue("update enrichd.checkpoints set epoch = epoch + 1 where pipeline = $1", db.pipeline)
	for _, p := range m.Removed {
		batch.Queue("delete from enrichd.checkpoints"+ofPartition, db.pipeline, p.Topic, p.Index)
	}
	for _, c := range m.To {
		sql := `insert into enrichd.checkpoints (pipeline, topic, kafka_partition, topic_id, next_offset)
			values ($1, $2, $3, $4, $5)`
		if _, exists := m.Seen[c.Partition]; exists {
			// Nothing has been committed from the new offset, and the leader's epoch was that of the old one's record.
			sql = `update enrichd.checkpoints
				set topic_id = $4, next_offset = $5, commits = 0, updated_at = now(),
					leader_epoch = null, leader_epoch_offset = null` + ofPartition
		}
		batch.Queue(sql, db.pipeline, c.Partition.Topic, c.Partition.Index, c.TopicID, c.Offset)
	}
}

// queueChangeMoves keeps the noted changes true.
//
// A change at or after a checkpoint that moves back is about to be made again. Left as it is, it would supersede
// records of the new reading that wait. Deleted, it would let an older dead letter undo what the table holds. So it
// is noted as lying just before the checkpoint. Its real place is kept beside that, and each move starts from there:
// one that goes forward again skips the change, which must then guard the letters before it as it did at first.
func (db *DB) queueChangeMoves(batch *pgx.Batch, m Move) {
	if m.ForgetChanges {
		batch.Queue(forgetChangesSQL, db.pipeline)
		return
	}
	const ofPartition = " where pipeline = $1 and kafka_partition = $2"
	const place = "(kafka_offset, joined_offsets, kafka_millis)"
	const realPlace = "(rewound_offset, rewound_joined_offsets, rewound_millis)"
	const forgetRealPlaces = "update enrichd.changes set " + realPlace + " = (null, null, null)" +
		ofPartition + " and rewound_offset is not null"
	for _, c := range m.Base {
		index := m.Found[c.Partition.Topic].FirstTask + c.Partition.Index
		// A change before the old checkpoint has been read again, and what came of that is noted.
		batch.Queue("update enrichd.changes set "+place+" = "+realPlace+ofPartition+" and rewound_offset >= $3::bigint",
			db.pipeline, index, m.Seen[c.Partition].Offset)
		batch.Queue(forgetRealPlaces, db.pipeline, index)
		batch.Queue("update enrichd.changes set "+realPlace+" = "+place+
			", kafka_offset = $3::bigint - 1, joined_offsets = 9223372036854775807"+
			ofPartition+" and kafka_offset >= $3::bigint", db.pipeline, index, c.Offset)
		if _, cutShort := m.Unguarded[c.Partition]; cutShort {
			batch.Queue(forgetRealPlaces, db.pipeline, index)
		}
	}
	if len(m.Unguarded) > 0 {
		args := append([]any{db.pipeline}, spanArgs(m.Unguarded)...)
		batch.Queue("update enrichd.dead_letters d set changes_known = false where pipeline = $1 and "+inSpans, args...)
	}
}
