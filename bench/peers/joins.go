package main

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/bench/internal/rig"
)

const startMillis = 1_767_225_600_000 // 2026

// joins is sales, and payments and perhaps parcels that each name one. Record i of every stream has the
// event time i ms. The topics are keyed and partitioned by sale. The output is a topic with the run's name.
type joins struct {
	Streams []string
	Window  int64 // ms, either way
	records int64 // in each stream

	want []row // the SQL join, in the order of row.latest
}

// Topic returns the name of a stream's topic.
func (j *joins) Topic(stream string) string { return fmt.Sprintf("join%d-%s", len(j.Streams), stream) }

// Interval returns the window in SQL.
func (j *joins) Interval() string {
	days := j.Window / 86_400_000
	rest := time.UnixMilli(j.Window).UTC().Format("15:04:05.000")
	return fmt.Sprintf("INTERVAL '%d %s' DAY TO SECOND(3)", days, rest)
}

// Drift returns how many ms Flink may read one partition ahead of another.
func (j *joins) Drift() int64 { return max(j.Window/4, 100_000) }

func (j *joins) load(ctx context.Context, b *bench) error {
	if j.want != nil {
		return nil
	}
	for stream := range j.Streams {
		if err := j.loadStream(ctx, b, stream); err != nil {
			return err
		}
	}
	var want []row
	var ids [maxStreams]int64
	var notes [maxStreams][]byte
	var into []any
	for i := range j.Streams {
		into = append(into, &ids[i], &notes[i])
	}
	rows, _ := b.Conn.Query(ctx, j.query()) // ForEachRow returns the error
	if _, err := pgx.ForEachRow(rows, into, func() error {
		want = append(want, newRow(ids, notes))
		return nil
	}); err != nil {
		return err
	}
	j.want = want
	return b.Exec(ctx, "drop table "+list(j.Streams, func(s string) string { return "joined_" + s }))
}

// query returns the SQL join of the streams' tables.
func (j *joins) query() string {
	columns := list(j.Streams, func(s string) string { return fmt.Sprintf("%s.id, %[1]s.note", s) })
	ids := list(j.Streams, func(s string) string { return s + ".id" })
	tables := "joined_sale sale"
	for _, s := range j.Streams[1:] {
		tables += fmt.Sprintf(` join joined_%s %[1]s on %[1]s.sale_ref = sale.sale_ref
			and %[1]s.at_ms between sale.at_ms - %d and sale.at_ms + %[2]d`, s, j.Window)
	}
	return fmt.Sprintf("select %s from %s order by greatest(%s)", columns, tables, ids)
}

// loadStream puts a stream both in its topic and in a table. A record of a later stream names any sale
// within 1.05 windows, so that some pairs have equal keys and yet do not join.
func (j *joins) loadStream(ctx context.Context, b *bench, stream int) error {
	name := j.Streams[stream]
	random := rand.New(rand.NewPCG(1, uint64(stream)))
	reach := j.Window * 21 / 20
	topic := j.Topic(name)
	if err := b.Broker.CreateTopic(ctx, topic, rig.Partitions); err != nil {
		return err
	}
	var rows []byte
	var batch []*kgo.Record
	for i := range j.records {
		sale := i
		note := fmt.Sprintf("%032x", random.Uint64())
		if stream > 0 {
			sale += random.Int64N(2*reach+1) - reach
		}
		rows = fmt.Appendf(rows, "%d\t%d\t%d\t%s\n", i, sale, startMillis+i, note)
		batch = append(batch, &kgo.Record{
			Topic:     topic,
			Partition: int32(partitionOf(sale)),
			Key:       strconv.AppendInt(nil, sale, 10),
			Value: fmt.Appendf(nil, `{"id":%d,"sale_ref":%d,"amount":%d.%02d,"at_ms":%d,"note":"%s"}`,
				i, sale, i%9973, i%100, startMillis+i, note),
		})
		if len(batch) == 10_000 || i == j.records-1 {
			if err := b.Send(ctx, batch); err != nil {
				return err
			}
			batch = nil
		}
	}
	table := "joined_" + name
	const columns = "(id bigint, sale_ref bigint, at_ms bigint, note text)"
	if err := b.Exec(ctx, "create unlogged table "+table+" "+columns); err != nil {
		return err
	}
	if _, err := b.Conn.PgConn().CopyFrom(ctx, bytes.NewReader(rows), "copy "+table+" from stdin"); err != nil {
		return err
	}
	return b.Exec(ctx, "analyze "+table)
}

func partitionOf(sale int64) int { return int(uint64(sale) % rig.Partitions) }

func (j *joins) pipeline(run string) string {
	streams := list(j.Streams, func(s string) string {
		join := ""
		if s != j.Streams[0] {
			join = fmt.Sprintf(", join: {key: {sale_ref: sale.sale_ref}, within: %dms}", j.Window)
		}
		const eventTime = "event_time: at_ms, times: {at_ms: epoch_ms}, grace: 1s"
		return fmt.Sprintf("{name: %s, topic: %s, %s%s}", s, j.Topic(s), eventTime, join)
	})
	return fmt.Sprintf("streams: [%s]\noutput: {topic: %s, compression: lz4, columns: {%s}}\n", streams, run,
		list(j.Streams, func(s string) string { return fmt.Sprintf("%s_id: %[1]s.id, %[1]s_note: %[1]s.note", s) }))
}
