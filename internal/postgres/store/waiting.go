package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// Only the instance that holds a partition's lease takes its waiting records, and it deletes them in the
// transaction that stores what they have become. So the fence makes that exactly once too.

// A WaitingRecord is a row of enrichd.waiting.
type WaitingRecord struct {
	ID int64
	deadletter.Envelope
	Lookup string
	Since  time.Time // zero for a dead letter that is run again
}

// A WaitingKey is some records that wait for the same key, and have seen the same master rows of it.
type WaitingKey struct {
	Key      []byte
	RowsSeen int64
	Records  int64
}

// A WaitingView is the records of some partitions that were waiting when it was made. Its methods try once.
type WaitingView struct {
	db         *DB
	topic      string   // empty if the partitions are of several
	names      []string // of those partitions, as nameSQL gives them
	partitions []int32
	lastID     int64
}

// Waiting returns a view of the base topic's partitions, or nil if no record of the pipeline waits.
func (db *DB) Waiting(ctx context.Context, topic string, partitions []int32) (*WaitingView, error) {
	return db.view(ctx, &WaitingView{db: db, topic: topic, partitions: partitions})
}

// WaitingIn is Waiting for partitions of any topics.
func (db *DB) WaitingIn(ctx context.Context, partitions []kafka.Partition) (*WaitingView, error) {
	v := &WaitingView{db: db, names: []string{}, partitions: []int32{}} // nil would be SQL's null
	for _, p := range partitions {
		v.names = append(v.names, fmt.Sprintf("%s/%d", p.Topic, p.Index))
		v.partitions = append(v.partitions, p.Index)
	}
	return db.view(ctx, v)
}

const nameSQL = "topic || '/' || kafka_partition"

func (db *DB) view(ctx context.Context, v *WaitingView) (*WaitingView, error) {
	err := db.pool.QueryRow(ctx, `select coalesce((select max(id) from enrichd.waiting), 0)
		from (select from enrichd.waiting where pipeline = $1 order by due limit 1) some_wait`, db.pipeline).Scan(&v.lastID)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	}
	return v, err
}

// Keys returns a page of the keys that records wait for in a lookup, in order, from after a key or nil.
func (v *WaitingView) Keys(ctx context.Context, lookup string, after *WaitingKey, limit int) ([]WaitingKey, error) {
	if after == nil {
		after = &WaitingKey{Key: []byte{}, RowsSeen: -1}
	}
	args := []any{v.db.pipeline, lookup, v.partitions, after.Key, after.RowsSeen, limit}
	ofTopics := "" // with one topic, the index alone has the answer
	if v.names != nil {
		ofTopics = " and " + nameSQL + " = any($7::text[])"
		args = append(args, v.names)
	}
	return queryByIndex(ctx, v.db, pgx.RowToStructByPos[WaitingKey], `
		select lookup_key, rows_seen, count(*) from enrichd.waiting
		where pipeline = $1 and lookup = $2 and kafka_partition = any($3::int[])
			and (lookup_key, rows_seen) > ($4::bytea, $5::bigint)`+ofTopics+`
		group by 1, 2 order by 1, 2 limit $6::int`, args...)
}

// Due returns some of the records whose time has come, oldest first, of about so many bytes at most.
func (v *WaitingView) Due(ctx context.Context, now time.Time, bytes int) ([]WaitingRecord, error) {
	due := "select w.* from enrichd.waiting w where due <= $6::timestamptz and " + v.inView() + " order by due, id"
	return v.records(ctx, bytes, due, now)
}

// For returns some of the records that wait for some keys.
func (v *WaitingView) For(ctx context.Context, lookup string, keys []WaitingKey, bytes int) ([]WaitingRecord, error) {
	lookupKeys := make([][]byte, len(keys))
	seen := make([]int64, len(keys))
	for i, k := range keys {
		lookupKeys[i] = k.Key
		seen[i] = k.RowsSeen
	}
	// "offset 0" keeps the planner from merging the subquery into a join, so each key is one look-up in the index.
	forKeys := `select w.* from unnest($7::bytea[], $8::bigint[]) k(key, seen), lateral (
		select * from enrichd.waiting
		where lookup = $6 and lookup_key = k.key and rows_seen = k.seen and ` + v.inView() + ` offset 0) w`
	return v.records(ctx, bytes, forKeys, lookup, lookupKeys, seen)
}

// pageRecords is the most records that Due and For return.
const pageRecords = 2000

// inView chooses the records of a view. "id + 0" keeps the planner from walking the primary key.
func (v *WaitingView) inView() string {
	ofTopics := "topic = $2"
	if v.names != nil {
		ofTopics = nameSQL + " = any($2::text[])"
	}
	return "pipeline = $1 and " + ofTopics + " and kafka_partition = any($3::int[]) and id + 0 <= $4::bigint"
}

// records returns the first records of a query, which uses inView, and whose own arguments start at $6.
func (v *WaitingView) records(ctx context.Context, bytes int, query string, own ...any) ([]WaitingRecord, error) {
	page := query + " limit " + strconv.Itoa(pageRecords)
	// The stored sizes of JSON may be compressed ones. The first cut, by those, only spares the server from unpacking
	// every record to learn the true sizes for the second.
	page = firstBytes(page, "pg_column_size(%s)", "stored_before")
	page = firstBytes(page, "octet_length(%s::text)", "bytes_before")
	args := append([]any{v.db.pipeline, v.topic, v.partitions, v.lastID, bytes}, own...)
	if v.names != nil {
		args[1] = v.names
	}
	return queryByIndex(ctx, v.db, scanWaiting, `
		select id, stream, topic, kafka_partition, kafka_offset, kafka_timestamp,
			key, value, headers::text, joined::text, lookup, since
		from (`+page+`) page`, args...)
}

// firstBytes cuts a query's records off once they take $5 bytes. jsonSize is the SQL for the size of a JSON column,
// and column is a name for the running sum.
func firstBytes(query, jsonSize, column string) string {
	headersSize := fmt.Sprintf(jsonSize, "headers")
	joinedSize := fmt.Sprintf(jsonSize, "joined")
	return fmt.Sprintf(`select * from (
		select *, sum(coalesce(length(key), 0) + coalesce(length(value), 0) + %s + coalesce(%s, 0))
			over (rows between unbounded preceding and 1 preceding) %s from (%s) chosen) summed
		where coalesce(%[3]s, 0) < $5::bigint`, headersSize, joinedSize, column, query)
}

func scanWaiting(row pgx.CollectableRow) (r WaitingRecord, err error) {
	var stamp, since *time.Time
	var joined *string
	err = row.Scan(&r.ID, &r.Stream, &r.Topic, &r.Partition, &r.Offset, &stamp,
		&r.Key, &r.Value, &r.Headers, &joined, &r.Lookup, &since)
	r.Timestamp = -1
	if stamp != nil {
		r.Timestamp = stamp.UnixMilli()
	}
	if since != nil {
		r.Since = *since
	}
	if err == nil && joined != nil {
		err = json.Unmarshal([]byte(*joined), &r.Joined)
	}
	return r, err
}

// queueTaken adds the statement that deletes the waiting records that the chunks have processed.
func queueTaken(batch *pgconn.Batch, chunks []*Chunk) {
	ids := []byte{'{'}
	for _, c := range chunks {
		for _, id := range c.Taken {
			ids = append(strconv.AppendInt(ids, id, 10), ',')
		}
	}
	if len(ids) > 1 {
		ids[len(ids)-1] = '}'
		pg.Queue(batch, "delete from enrichd.waiting where id = any($1::bigint[])", string(ids))
	}
}

// ReleaseOrphans makes those records due that wait for a lookup other than these. A change to the pipeline file leaves
// such records behind, and no lookup would ever ask for their keys.
func (db *DB) ReleaseOrphans(ctx context.Context, lookups []string) error {
	if lookups == nil {
		lookups = []string{} // nil would be sent as NULL, which matches no row
	}
	_, err := db.pool.Exec(ctx, `
		update enrichd.waiting set lookup = '', due = '-infinity'
		where pipeline = $1 and lookup <> '' and lookup <> all($2::text[])`, db.pipeline, lookups)
	return err
}
