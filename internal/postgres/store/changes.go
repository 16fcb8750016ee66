package store

import (
	"context"
	"strconv"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A replayed dead letter must not undo what has happened to its key since. Its key is often unknown until it is
// replayed, since the message could not be decoded. So for as long as a pipeline that upserts has any dead letter,
// each transaction notes all of its changes in enrichd.changes, and a replay looks its keys up there. A record that
// waits for a master row counts as a dead letter here. The table has a few rows for a key at most, and is emptied
// once the last dead letter is gone.

// A Place says where a record stands among the changes to its key.
type Place struct {
	Partition     int32 // see Lease.Number; of a stream join's result, these two are its base record's
	Offset        int64
	JoinedOffsets int64 // orders the results of one base record: the sum of their other records' offsets
	Millis        int64 // the Kafka timestamp
}

// A ChangeKind is what a row of an upsert does.
type ChangeKind byte

// The kinds, as enrichd.changes stores them.
const (
	WholeChange    ChangeKind = 'w'
	PartialChange  ChangeKind = 'p' // keeps some stored values
	Deletion       ChangeKind = 'd'
	OutdatedChange ChangeKind = 'o' // a whole row whose version was less than the stored one's
)

// A KeyForm stands for the way in which keys are hashed. Hashes of different forms cannot be compared.
type KeyForm uint32

// hasLettersSQL is true while the pipeline $1 has dead letters, or records that wait. The ORDER BYs hold the
// planner to the indexes, whatever the statistics say of this pipeline's share of the tables.
const hasLettersSQL = `coalesce(
	(select true from enrichd.dead_letters where pipeline = $1 order by reason, id limit 1),
	(select true from enrichd.waiting where pipeline = $1 order by lookup, lookup_key limit 1),
	false)`

// QueueMustNote adds a query whose one value is "t" if the transaction must note its changes.
func (db *DB) QueueMustNote(batch *pgconn.Batch) {
	pg.Queue(batch, "select "+hasLettersSQL, db.pipeline)
}

// Changes are the rows that a transaction is about to upsert.
type Changes struct {
	// SQL is a query with the columns n, which numbers the rows from 1; key, a uuid; and kind, a ChangeKind as "char".
	SQL     string
	Places  []Place // by row
	KeyForm KeyForm
}

// placedSQL adds each row's place to its columns. It takes the parameters that params gives.
func (c *Changes) placedSQL() string {
	return `(select *, ($2::int[])[n] kafka_partition, ($3::bigint[])[n] kafka_offset,
		($4::bigint[])[n] joined_offsets, ($5::bigint[])[n] kafka_millis from (` + c.SQL + ") numbered)"
}

func (c *Changes) params(pipeline string) []string {
	array := func(field func(Place) int64) string {
		text := []byte{'{'}
		for i, place := range c.Places {
			if i > 0 {
				text = append(text, ',')
			}
			text = strconv.AppendInt(text, field(place), 10)
		}
		return string(append(text, '}'))
	}
	return []string{
		pipeline,
		array(func(p Place) int64 { return int64(p.Partition) }),
		array(func(p Place) int64 { return p.Offset }),
		array(func(p Place) int64 { return p.JoinedOffsets }),
		array(func(p Place) int64 { return p.Millis }),
	}
}

// QueueNote adds the statement that notes changes. Instances never meet in it, since each has its own partitions.
func (db *DB) QueueNote(batch *pgconn.Batch, changes Changes) {
	pg.Queue(batch, `
		insert into enrichd.changes as c
		select distinct on (key, kafka_partition, kind)
			$1::text, key, kafka_partition, kind, kafka_offset, joined_offsets, kafka_millis, $6::bigint
		from `+changes.placedSQL()+` placed
		order by key, kafka_partition, kind, kafka_offset desc, joined_offsets desc
		on conflict (pipeline, key, kafka_partition, kind) do update
		set (kafka_offset, joined_offsets, kafka_millis) =
			(excluded.kafka_offset, excluded.joined_offsets, excluded.kafka_millis)
		where (excluded.kafka_offset, excluded.joined_offsets) > (c.kafka_offset, c.joined_offsets)`,
		append(changes.params(db.pipeline), strconv.FormatInt(int64(changes.KeyForm), 10))...)
}

// LaterChanges returns, for each row, the kinds of the noted changes to its key that come after it. Kafka orders only
// a partition, so those of other partitions go by their timestamps.
func (db *DB) LaterChanges(ctx context.Context, conn *pgconn.PgConn, changes Changes) ([][]ChangeKind, error) {
	var batch pgconn.Batch
	pg.Queue(&batch, `
		select n, c.kind from `+changes.placedSQL()+` placed, lateral (
			select kind from enrichd.changes c
			where pipeline = $1 and c.key = placed.key and case
				when c.kafka_partition <> placed.kafka_partition then c.kafka_millis > placed.kafka_millis
				else (c.kafka_offset, c.joined_offsets) > (placed.kafka_offset, placed.joined_offsets) end
			offset 0) c`, changes.params(db.pipeline)...)
	results, err := conn.ExecBatch(ctx, &batch).ReadAll()
	if err != nil {
		return nil, err
	}
	later := make([][]ChangeKind, len(changes.Places))
	for _, fields := range results[0].Rows {
		n, err := strconv.Atoi(string(fields[0]))
		if err != nil {
			return nil, err
		}
		later[n-1] = append(later[n-1], ChangeKind(fields[1][0]))
	}
	return later, nil
}

// PruneChanges deletes some noted changes, if the pipeline has no dead letter any more. It tries once.
//
// A transaction may at this moment be storing a new letter, with changes that come after it. Those rows are locked or
// have a new ctid, so they stay.
func (db *DB) PruneChanges(ctx context.Context) error {
	_, err := db.pool.Exec(ctx, pruneChangesSQL, db.pipeline)
	return err
}

const pruneChangesSQL = `
	delete from enrichd.changes where ctid = any(array(
		select ctid from enrichd.changes where pipeline = $1 and not ` + hasLettersSQL + `
		order by key limit 100000 for update skip locked))`

// NotedOtherKeys reports whether the noted changes have another form of key, as they do once upsert_key has changed.
func (db *DB) NotedOtherKeys(ctx context.Context, form KeyForm) (other bool, err error) {
	err = db.pool.QueryRow(ctx, `select coalesce(
		(select key_form <> $2 from enrichd.changes where pipeline = $1 order by key limit 1),
		false)`, db.pipeline, int64(form)).Scan(&other)
	if pg.ServerError(err, undefinedTable) != nil {
		err = nil
	}
	return other, asProblem(err)
}

// ForgetChanges is for a pipeline whose offsets or keys cannot be compared with those so far.
func (db *DB) ForgetChanges(ctx context.Context) error {
	_, err := db.pool.Exec(ctx, forgetChangesSQL, db.pipeline)
	return err
}

const forgetChangesSQL = `
	with forgotten as (delete from enrichd.changes where pipeline = $1)
	update enrichd.dead_letters set changes_known = false where pipeline = $1 and changes_known`

// HasUnguardedLetters reports whether there are dead letters whose replay could undo changes that were not noted.
func (db *DB) HasUnguardedLetters(ctx context.Context) (found bool, err error) {
	const undefinedColumn = "42703"
	const exists = "select exists (select from enrichd.dead_letters where pipeline = $1"
	err = db.pool.QueryRow(ctx, exists+" and not changes_known)", db.pipeline).Scan(&found)
	if pg.ServerError(err, undefinedColumn) != nil { // the schema has yet to be migrated
		err = db.pool.QueryRow(ctx, exists+")", db.pipeline).Scan(&found)
	}
	if pg.ServerError(err, undefinedTable) != nil { // or to be made
		err = nil
	}
	return found, asProblem(err)
}
