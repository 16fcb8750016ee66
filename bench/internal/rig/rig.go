// Package rig sets up what the end-to-end benchmarks share: servers on loopback, and the enrichd binary of this checkout.
package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/sandbox"
)

// A Rig is a PostgreSQL, a broker and a built binary.
type Rig struct {
	Postgres *sandbox.Postgres
	Broker   Broker
	Conn     *pgx.Conn
	Dir      string // for scratch files
	producer *kgo.Client
	launches atomic.Int32
	closers  []func() error
}

// A Broker is the embedded one or Apache Kafka.
type Broker interface {
	Addrs() []string
	CreateTopic(ctx context.Context, name string, partitions int) error
	Close() error
}

// Run sets a rig up for f, and removes it afterwards.
func Run(f func(context.Context, *Rig) error, postgresSettings ...string) error {
	return RunOn(func(ctx context.Context) (Broker, error) { return sandbox.StartBroker(ctx) }, f, postgresSettings...)
}

// RunOn is Run with a broker of the caller's choice.
func RunOn(startBroker func(context.Context) (Broker, error), f func(context.Context, *Rig) error, postgresSettings ...string) (err error) {
	ctx := context.Background()
	r := &Rig{}
	defer func() {
		for _, closer := range slices.Backward(r.closers) {
			err = errors.Join(err, closer())
		}
	}()
	if r.Dir, err = os.MkdirTemp("", "enrichd-bench-"); err != nil {
		return err
	}
	r.closers = append(r.closers, func() error { return os.RemoveAll(r.Dir) })
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", r.binary(), "github.com/enrichd/enrichd/cmd/enrichd").CombinedOutput(); err != nil {
		return fmt.Errorf("building enrichd: %w: %s", err, out)
	}
	if r.Postgres, err = sandbox.StartPostgres(ctx, append(postgresSettings, "work_mem=256MB")...); err != nil {
		return err
	}
	r.closers = append(r.closers, r.Postgres.Close)
	if r.Broker, err = startBroker(ctx); err != nil {
		return err
	}
	r.closers = append(r.closers, r.Broker.Close)
	if r.producer, err = kgo.NewClient(kgo.SeedBrokers(r.Broker.Addrs()...), kgo.ProducerBatchCompression(kgo.Lz4Compression()),
		kgo.ProducerLinger(0), kgo.RecordPartitioner(kgo.ManualPartitioner())); err != nil {
		return err
	}
	defer r.producer.Close()
	if r.Conn, err = pgx.Connect(ctx, r.Postgres.URL()); err != nil {
		return err
	}
	defer r.Conn.Close(ctx)
	return f(ctx, r)
}

func (r *Rig) binary() string { return filepath.Join(r.Dir, "enrichd") }

// Exec runs statements.
func (r *Rig) Exec(ctx context.Context, sql string) error {
	return r.Conn.PgConn().Exec(ctx, sql).Close()
}

// Partitions is how many each topic has.
const Partitions = 4

// Topic creates a topic with some records.
func (r *Rig) Topic(ctx context.Context, topic string, records int64, appendValue func(dst []byte, i int64) []byte) error {
	if err := r.Broker.CreateTopic(ctx, topic, Partitions); err != nil {
		return err
	}
	return r.Produce(ctx, topic, 0, records, appendValue)
}

// Produce sends the records numbered from up to to, to each partition in turn, and waits until they are stored.
func (r *Rig) Produce(ctx context.Context, topic string, from, to int64, appendValue func(dst []byte, i int64) []byte) error {
	for ; from < to; from += 10_000 {
		records := make([]kgo.Record, min(10_000, to-from))
		pointers := make([]*kgo.Record, len(records))
		values := make([]byte, 0, 100*len(records))
		for j := range records {
			i := from + int64(j)
			start := len(values)
			values = appendValue(values, i)
			records[j], pointers[j] = kgo.Record{Topic: topic, Partition: int32(i % Partitions), Value: values[start:]}, &records[j]
		}
		if err := r.Send(ctx, pointers); err != nil {
			return err
		}
	}
	return nil
}

// Send stores records in the topics and partitions that they name.
func (r *Rig) Send(ctx context.Context, records []*kgo.Record) error {
	return r.producer.ProduceSync(ctx, records...).FirstErr()
}

// DeleteTopic frees a topic's space.
func (r *Rig) DeleteTopic(ctx context.Context, topic string) error {
	_, err := kadm.NewClient(r.producer).DeleteTopic(ctx, topic)
	return err
}
