// Package demo provides what `enrichd demo` runs a pipeline on: a shop's master data, its streams
// and an empty warehouse, on throwaway servers. The caller runs the pipeline; this package feeds it
// and checks what it wrote.
//
// The records follow from a seed, so checking them needs no copy of what was fed.
package demo

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/sandbox"
)

const (
	pipelineName = "demo" // as in the pipeline files
	partitions   = 4      // of each topic
)

// A Demo is the running servers with their data. Fed, Hints and PipelineFile may be called at any
// time; Feed and Verify take turns.
type Demo struct {
	example  example
	postgres *sandbox.Postgres
	broker   *sandbox.Broker
	db       *pgxpool.Pool
	kafka    *kgo.Client
	opened   time.Time // when the first record was made
	limits   limits

	fed    atomic.Int64 // records that the broker has acknowledged
	pruned atomic.Int64 // the rows and dead letters of this many first records have been deleted from the warehouse
	paused atomic.Int64 // ticks in which an endless feed sent nothing, because the pipeline was too far behind

	turn   sync.Mutex // held by Feed and Verify
	stream stream
	closed bool // the example's closing records have been fed
}

// Start starts PostgreSQL and a broker, and makes the tables and topics of the example Sales or Orders.
// The context bounds only the start.
func Start(ctx context.Context, name string) (*Demo, error) {
	example, err := exampleNamed(name)
	if err != nil {
		return nil, err
	}
	d := &Demo{example: example, opened: time.Now().UTC().Truncate(time.Second), limits: defaultLimits}
	d.stream = example.stream(d.opened)
	if err := d.start(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("start the demo: %w", err), d.Close())
	}
	return d, nil
}

func (d *Demo) start(ctx context.Context) (err error) {
	// An endless run stays small only if the log is recycled and deleted rows are vacuumed soon.
	if d.postgres, err = sandbox.StartPostgres(ctx, "max_wal_size=256MB", "autovacuum_naptime=10s"); err != nil {
		return err
	}
	if d.db, err = pgxpool.New(context.WithoutCancel(ctx), d.postgres.URL()); err != nil {
		return err
	}
	if _, err = d.db.Exec(ctx, d.example.schema); err != nil {
		return fmt.Errorf("create the tables: %w", err)
	}
	if d.broker, err = sandbox.StartBroker(ctx); err != nil {
		return err
	}
	for _, topic := range d.example.topics {
		if err = d.broker.CreateTopic(ctx, topic, partitions); err != nil {
			return err
		}
	}
	d.kafka, err = kgo.NewClient(
		kgo.SeedBrokers(d.broker.Addrs()...),
		kgo.RecordPartitioner(kgo.ManualPartitioner()),
		kgo.ProducerLinger(0), // the feeder makes its own batches
		kgo.MaxBufferedRecords(2*batchRecords),
	)
	return err
}

// PipelineFile returns the pipeline file, with the addresses of these servers filled in.
func (d *Demo) PipelineFile() []byte {
	return []byte(strings.NewReplacer(
		"${KAFKA_BROKERS}", strings.Join(d.broker.Addrs(), ","),
		"${DATABASE_URL}", d.postgres.URL(),
	).Replace(d.example.pipelineFile))
}

// Hints returns lines that say how to look around with psql and kcat. They hold the throwaway
// database's password, so they are for the terminal and not for a log.
func (d *Demo) Hints() string { return d.example.hints(d) }

// Fed returns how many records the broker has acknowledged, without those that only close windows.
func (d *Demo) Fed() int64 { return d.fed.Load() }

// Close stops the servers and removes their data. Feed and Verify must have returned.
func (d *Demo) Close() error {
	var err error
	if d.kafka != nil {
		d.kafka.Close()
	}
	if d.broker != nil {
		err = d.broker.Close()
	}
	if d.db != nil {
		d.db.Close()
	}
	if d.postgres != nil {
		err = errors.Join(err, d.postgres.Close())
	}
	return err
}
