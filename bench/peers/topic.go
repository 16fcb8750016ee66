package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"slices"
	"strings"
	"time"

	"github.com/buger/jsonparser"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/bench/internal/rig"
)

const maxStreams = 3

// A row is a result of a stream join: the ids of its records, and a hash of their notes.
type row struct {
	ids   [maxStreams]int64
	notes uint64
}

func newRow(ids [maxStreams]int64, notes [maxStreams][]byte) row {
	hash := fnv.New64a()
	for _, note := range notes {
		hash.Write(note)
		hash.Write([]byte{0})
	}
	return row{ids, hash.Sum64()}
}

func (r row) latest() int64 { return slices.Max(r.ids[:]) }

// A written row has the time at which the broker stored it.
type written struct {
	row
	millis int64
}

// size measures to the very end, so that a join pays for all results that it has put off.
func (j *joins) size() (records, last int64) {
	records = j.records * int64(len(j.Streams))
	return records, records
}

var errMissing = errors.New("missing")

// mayStop waits up to a minute, since one of Flink's tasks can be busy with timers while the other goes on.
// It leaves any other error to the check that follows.
func (j *joins) mayStop(ctx context.Context, b *bench, run string, cut time.Time) bool {
	time.Sleep(time.Second)
	_, err := j.check(ctx, b, run, cut)
	return !errors.Is(err, errMissing) || time.Since(cut) > time.Minute
}

func (j *joins) prepare(ctx context.Context, b *bench, run string) error {
	return b.Broker.CreateTopic(ctx, run, rig.Partitions)
}

// discard also removes the changelogs of Kafka Streams.
func (j *joins) discard(ctx context.Context, b *bench, run string) error {
	topics, err := b.admin.ListTopics(ctx)
	for name := range topics {
		if name == run || strings.HasPrefix(name, run+"-") {
			err = errors.Join(err, b.DeleteTopic(ctx, name))
		}
	}
	return err
}

func countMessages(ctx context.Context, b *bench, topic string) (count int, err error) {
	ends, err := b.admin.ListEndOffsets(ctx, topic)
	ends.Each(func(end kadm.ListedOffset) { count += int(max(0, end.Offset)) })
	return count, err // a partition that has no leader yet is empty
}

func (j *joins) peek(ctx context.Context, b *bench, run string) (records int64, whole bool, err error) {
	count, err := countMessages(ctx, b, run)
	if count > 0 {
		records = (j.want[min(count, len(j.want))-1].latest() + 1) * int64(len(j.Streams))
	}
	return records, count >= len(j.want), err
}

func (j *joins) check(ctx context.Context, b *bench, run string, cut time.Time) ([]mark, error) {
	got, err := j.read(ctx, b, run)
	if err != nil {
		return nil, err
	}
	return j.compare(got, cut)
}

// read returns the output in the order of its times.
func (j *joins) read(ctx context.Context, b *bench, topic string) ([]written, error) {
	ctx, cancel := context.WithTimeout(ctx, deadline)
	defer cancel()
	count, err := countMessages(ctx, b, topic)
	if err != nil {
		return nil, err
	}
	client, err := kgo.NewClient(kgo.SeedBrokers(b.Broker.Addrs()...), kgo.ConsumeTopics(topic))
	if err != nil {
		return nil, err
	}
	defer client.Close()
	var fields [][2]string
	for _, stream := range j.Streams {
		fields = append(fields, [2]string{stream + "_id", stream + "_note"})
	}
	got := make([]written, 0, count)
	for len(got) < count {
		fetches := client.PollFetches(ctx)
		if err := fetches.Err(); err != nil {
			return nil, err
		}
		for message := range fetches.RecordsAll() {
			var ids [maxStreams]int64
			var notes [maxStreams][]byte
			for i, field := range fields {
				var idErr error
				ids[i], idErr = jsonparser.GetInt(message.Value, field[0])
				if notes[i], _, _, err = jsonparser.Get(message.Value, field[1]); err != nil || idErr != nil {
					return nil, fmt.Errorf("the message %s: %w", message.Value, errors.Join(idErr, err))
				}
			}
			got = append(got, written{newRow(ids, notes), message.Timestamp.UnixMilli()})
		}
	}
	slices.SortStableFunc(got, func(a, b written) int { return cmp.Compare(a.millis, b.millis) })
	return got, nil
}

// A frontier has, for each partition of each stream, the id after the greatest that the output has shown.
type frontier [rig.Partitions][maxStreams]int64

// compare allows no row that the SQL join lacks or has less often, and no missing row whose records all lay
// behind the frontier at the cut. Progress is the frontier and not the count of rows: a join that puts
// results off would otherwise seem to do the work of its warm-up afterwards.
func (j *joins) compare(got []written, cut time.Time) (marks []mark, err error) {
	owed := make(map[row]int32, len(j.want))
	for _, r := range j.want {
		owed[r]++
	}
	var now, atCut frontier
	var sum int64
	for _, w := range got {
		owed[w.row]--
		if owed[w.row] < 0 {
			return nil, fmt.Errorf("the row with the ids %v is repeated, or not in the SQL join", w.ids[:len(j.Streams)])
		}
		reached := &now[partitionOf(w.ids[0])]
		for i := range j.Streams {
			step := max(0, w.ids[i]+1-reached[i])
			reached[i] += step
			sum += step
		}
		at := time.UnixMilli(w.millis)
		marks = addMark(marks, mark{at, sum / rig.Partitions})
		if !at.After(cut) {
			atCut = now
		}
	}
	for _, r := range j.want {
		due := true
		for i := range j.Streams {
			due = due && r.ids[i] < atCut[partitionOf(r.ids[0])][i]
		}
		if (due || cut.IsZero()) && owed[r] > 0 {
			return nil, fmt.Errorf("the row with the ids %v is %w", r.ids[:len(j.Streams)], errMissing)
		}
	}
	return marks, nil
}
