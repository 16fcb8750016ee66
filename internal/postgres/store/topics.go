package store

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// With a topic_pattern, each partition is a task by itself. Tasks' stored state and the noted changes go by a number,
// which must be the same for all instances and for good. So topics are numbered here, in the order in which they are
// found, and a task's number is its topic's with the partition's index in the low bits.

// tasksPerTopic is far more partitions than a topic has. The SQL below has it too.
const tasksPerTopic = 1 << 15

// A FoundTopic is the latest topic of a name that a pattern has found.
type FoundTopic struct {
	ID        string
	FirstTask int32 // that of partition 0; the others follow
	Initial   bool  // it was there at the pipeline's first run
}

// FoundTopics are by name. They are nil before the first run with a pattern.
type FoundTopics map[string]FoundTopic

// TopicOf returns the name of a task's topic, or "" if another has taken that name since.
func (f FoundTopics) TopicOf(task int32) string {
	for name, topic := range f {
		if topic.FirstTask == task-task%tasksPerTopic {
			return name
		}
	}
	return ""
}

// FoundTopics tries once.
func (db *DB) FoundTopics(ctx context.Context) (FoundTopics, error) {
	rows, _ := db.pool.Query(ctx, foundTopicsSQL, db.pipeline)
	found, err := scanFoundTopics(rows)
	return found, unlessNoSchema(err)
}

const foundTopicsSQL = "select topic, topic_id, number, initial from enrichd.topics where pipeline = $1 order by number"

func scanFoundTopics(rows pgx.Rows) (found FoundTopics, err error) {
	var name string
	var number int32
	var topic FoundTopic
	_, err = pgx.ForEachRow(rows, []any{&name, &topic.ID, &number, &topic.Initial}, func() error {
		if found == nil {
			found = FoundTopics{}
		}
		if name != "" {
			topic.FirstTask = number * tasksPerTopic
			found[name] = topic
		}
		return nil
	})
	return found, err
}

// AddTopics numbers those of the topics that are new, and returns all that have been found.
//
// A known name with a new ID is a topic that was created anew. Its checkpoints go back to 0, which fences their owners.
// An ID is new only once, so an instance whose broker still tells of the old topic cannot undo that.
func (db *DB) AddTopics(ctx context.Context, topics []kafka.Topic) (found FoundTopics, err error) {
	names := []string{""}
	ids := []string{""}
	for _, topic := range topics {
		names = append(names, topic.Name)
		ids = append(ids, topic.ID)
	}
	err = db.persist(ctx, func(ctx context.Context) error {
		var batch pgx.Batch // one transaction in one round trip, so a frozen instance does not keep the lock
		batch.Queue("select pg_advisory_xact_lock(hashtext('enrichd.topics'), hashtext($1))", db.pipeline)
		batch.Queue(forgetOtherChangesSQL, db.pipeline, names)
		batch.Queue(learnTopicIDsSQL, db.pipeline, names, ids)
		batch.Queue(numberTopicsSQL, db.pipeline, names, ids)
		batch.Queue(renewTopicsSQL, db.pipeline)
		batch.Queue(foundTopicsSQL, db.pipeline).Query(func(rows pgx.Rows) (err error) {
			found, err = scanFoundTopics(rows)
			return err
		})
		return db.pool.SendBatch(ctx, &batch).Close()
	})
	return found, err
}

// forgetOtherChangesSQL is for a pipeline that had `topic` until now. Its changes are noted under the numbers of topic
// 0, and stay true if the only topic that it has read gets that number.
const forgetOtherChangesSQL = `
	with other as (
		select from enrichd.checkpoints
		where pipeline = $1 and not exists (select from enrichd.topics where pipeline = $1)
		having count(distinct topic) > 1 or bool_or(topic <> all($2::text[]))),
	forgotten as (delete from enrichd.changes where pipeline = $1 and exists (table other))
	update enrichd.dead_letters set changes_known = false where pipeline = $1 and changes_known and exists (table other)`

// learnTopicIDsSQL is for brokers that have been upgraded to give IDs.
const learnTopicIDsSQL = `
	update enrichd.topics t set topic_id = seen.id from unnest($2::text[], $3::text[]) seen(name, id)
	where pipeline = $1 and topic = seen.name and topic_id = '' and seen.id <> ''`

// numberTopicsSQL gives the empty name -1, and then puts the topics that have checkpoints first.
// A pipeline that has checkpoints has had its first run, even if that was with `topic`.
const numberTopicsSQL = `
	insert into enrichd.topics
	select $1, coalesce(last, -2) + row_number() over (order by name <> '', unread, name), name, id,
		last is null and not exists (select from enrichd.checkpoints where pipeline = $1)
	from unnest($2::text[], $3::text[]) seen(name, id),
		(select max(number) last from enrichd.topics where pipeline = $1) so_far,
		lateral (select not exists (select from enrichd.checkpoints where pipeline = $1 and topic = name) unread) u
	where not exists (select from enrichd.topics where pipeline = $1 and topic = name and id in ('', topic_id))`

// renewTopicsSQL drops what belongs to earlier topics of the same names. Their dead letters and waiting records stay,
// but the letters' offsets cannot be held against the new topic's changes.
const renewTopicsSQL = `
	with latest as (
		select distinct on (topic) * from enrichd.topics where pipeline = $1 order by topic, number desc),
	renewed as (
		update enrichd.checkpoints c
		set topic_id = latest.topic_id, next_offset = 0, epoch = epoch + 1, commits = 0, updated_at = now(),
			leader_epoch = null, leader_epoch_offset = null
		from latest
		where c.pipeline = $1 and c.topic = latest.topic and c.topic_id not in ('', latest.topic_id)
			and latest.topic_id <> ''
		returning c.topic),
	stateless as (
		delete from enrichd.joins where pipeline = $1 and task / 32768 in (
			select number from enrichd.topics
			where pipeline = $1 and topic in (table renewed) and number not in (select number from latest)))
	update enrichd.dead_letters set changes_known = false
	where exists (table renewed) and pipeline = $1 and topic in (table renewed) and changes_known`

// ForgetTopics is for a pipeline that names its topic. It reports whether that had a pattern until now.
func (db *DB) ForgetTopics(ctx context.Context) (had bool, err error) {
	const insufficientPrivilege = "42501" // only a pipeline with a pattern needs the table
	deleted, err := db.pool.Exec(ctx, "delete from enrichd.topics where pipeline = $1", db.pipeline)
	if pg.ServerError(err, insufficientPrivilege) != nil {
		err = nil
	}
	return deleted.RowsAffected() > 0, err
}

// WaitingTopics returns the topics of the waiting records, each with the least number of partitions that it has had.
// It tries once.
func (db *DB) WaitingTopics(ctx context.Context) (map[string]int, error) {
	counts := map[string]int{}
	var topic string
	var count int
	rows, _ := db.pool.Query(ctx,
		"select topic, max(kafka_partition) + 1 from enrichd.waiting where pipeline = $1 group by 1", db.pipeline)
	_, err := pgx.ForEachRow(rows, []any{&topic, &count}, func() error {
		counts[topic] = count
		return nil
	})
	return counts, err
}
