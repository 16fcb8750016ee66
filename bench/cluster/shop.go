package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/bench/internal/rig"
)

const (
	partitions  = 16
	tick        = 100 * time.Millisecond
	startMillis = 1_735_689_600_000 // 2025
	modulus     = 1_000_003
)

// A load is the records that one partition gets in a tick.
type load struct{ orders, payments int64 }

// A shop feeds two co-partitioned topics: orders, and payments that each name an order within the window.
// Event time is counted in ticks, so state does not depend on how fast the machine is.
type shop struct {
	*rig.Rig
	name       string
	window     time.Duration
	noteLength int
	loads      [2]load // of the lower and the upper half of the partitions

	ticks, records int64 // so far
	want           digest
}

// A digest stands for a set of results.
type digest struct{ count, checksum int64 }

func (s *shop) createTopics(ctx context.Context) error {
	return errors.Join(
		s.Broker.CreateTopic(ctx, s.name+"-orders", partitions),
		s.Broker.CreateTopic(ctx, s.name+"-payments", partitions),
	)
}

// pipeline makes a table of that name, and returns the file.
// An order's note is part of the join's state, but is not loaded.
func (s *shop) pipeline(ctx context.Context, name, memory, joins string) (string, error) {
	file := fmt.Sprintf(`
name: %[1]s
memory: %[2]s
joins: {%[3]s}
streams:
  - {name: o, topic: %[4]s-orders, event_time: at, times: {at: epoch_ms}, grace: 0s}
  - {name: p, topic: %[4]s-payments, event_time: at, times: {at: epoch_ms}, grace: 0s,
     join: {key: {key: o.id}, within: {before: 0s, after: %[5]dms}}}
output: {table: %[1]s, columns: {order_id: o.id, payment_id: p.id, note_length: len(o.note)}}
`, name, memory, joins, s.name, s.window.Milliseconds())
	return file, s.Exec(ctx, "create table "+name+" (order_id bigint, payment_id bigint, note_length int)")
}

// produce sends the records of the next ticks at once.
func (s *shop) produce(ctx context.Context, ticks int64) error {
	var records []*kgo.Record
	for range ticks {
		random := rand.New(rand.NewPCG(uint64(s.ticks), 1))
		at := startMillis + s.ticks*tick.Milliseconds()
		for p := range int64(partitions) {
			add := func(topic, format string, args ...any) {
				value := fmt.Appendf(nil, format, args...)
				records = append(records, &kgo.Record{Topic: s.name + topic, Partition: int32(p), Value: value})
				s.records++
			}
			l := s.loads[2*p/partitions]
			oldest := max(0, s.ticks-int64(s.window/tick)) * l.orders
			next := (s.ticks + 1) * l.orders
			for i := next - l.orders; i < next; i++ {
				add("-orders", `{"id":%d,"at":%d,"note":"%0*x"}`, i*partitions+p, at, s.noteLength, random.Uint64())
			}
			for range l.payments {
				id := s.records
				order := (oldest+random.Int64N(next-oldest))*partitions + p
				add("-payments", `{"id":%d,"at":%d,"key":%d}`, id, at, order)
				s.want.count++
				s.want.checksum += (order+1)*(id+1)%modulus + int64(s.noteLength)
			}
		}
		s.ticks++
	}
	return s.Send(ctx, records)
}

// feed produces tick by tick, in step with the clock, for as long as more says so.
func (s *shop) feed(ctx context.Context, more func() bool) error {
	for due := time.Now(); more(); due = due.Add(tick) {
		time.Sleep(time.Until(due))
		if err := s.produce(ctx, 1); err != nil {
			return err
		}
	}
	return nil
}

// verify waits for the rows of all records so far, and compares them with what was generated.
func (s *shop) verify(ctx context.Context, table string) error {
	var got digest
	query := fmt.Sprintf(`
		select count(*), coalesce(sum((order_id + 1) * (payment_id + 1) %% %d + note_length), 0)::bigint
		from %s`, modulus, table)
	err := await("all rows are there", 300*time.Millisecond, func() (bool, error) {
		err := s.Conn.QueryRow(ctx, query).Scan(&got.count, &got.checksum)
		return got.count >= s.want.count, err
	})
	if got != s.want {
		err = errors.Join(err, fmt.Errorf("%s has %+v, want %+v", table, got, s.want))
	}
	return err
}
