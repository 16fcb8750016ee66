// Package demo is the world that `enrichd demo` runs a pipeline in: a shop's products, a stream of
// its sales and an empty warehouse, on throwaway servers. It is the example of the X-HYBRIDJOIN
// paper. The caller runs the pipeline; this package feeds it and checks what it wrote.
//
// The sales follow from a seed, so checking them needs no copy of what was fed.
package demo

import (
	"context"
	_ "embed" // the pipeline file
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

//go:embed pipeline.yaml
var pipelineFile string

// The first two are as in the pipeline file.
const (
	pipelineName = "demo"
	topic        = "sales"
	partitions   = 4
	products     = 300_000
)

var schema = fmt.Sprintf(`
CREATE SCHEMA shop;
CREATE TABLE shop.products AS
	SELECT n AS product_id, 1000000 + n::bigint AS s_key, 'Product ' || n AS name,
		'Vendor ' || (1 + n * 31 %% 500) AS vendor, (0.49 + n * 197 %% 20000 / 100.0)::numeric(10,2) AS price
	FROM generate_series(1, %d) AS n;
ALTER TABLE shop.products ADD PRIMARY KEY (product_id);
ANALYZE shop.products;

CREATE SCHEMA dw;
CREATE TABLE dw.sales_fact (
	sale_id     bigint NOT NULL,
	sold_at     timestamptz NOT NULL,
	product_key bigint NOT NULL,
	vendor      text NOT NULL,
	qty         integer NOT NULL,
	price       numeric(10,2) NOT NULL,
	total       numeric(12,2) NOT NULL
)`, products)

// A Demo is the running servers with their data. Fed, Hints and PipelineFile may be called at any
// time; Feed and Verify take turns.
type Demo struct {
	postgres *sandbox.Postgres
	broker   *sandbox.Broker
	db       *pgxpool.Pool
	kafka    *kgo.Client
	opened   time.Time // when the first sale was made
	limits   limits

	fed    atomic.Int64 // sales that the broker has acknowledged
	pruned atomic.Int64 // the sales up to this id have been deleted from the warehouse

	turn  sync.Mutex // held by Feed and Verify
	sales *sales
}

// Start starts PostgreSQL and a broker, fills the products and creates the topic and the warehouse
// table. The context bounds only the start.
func Start(ctx context.Context) (*Demo, error) {
	d := &Demo{opened: time.Now().UTC().Truncate(time.Second), limits: defaultLimits}
	d.sales = newSales(d.opened)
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
	if _, err = d.db.Exec(ctx, schema); err != nil {
		return fmt.Errorf("create the tables: %w", err)
	}
	if d.broker, err = sandbox.StartBroker(ctx); err != nil {
		return err
	}
	if err = d.broker.CreateTopic(ctx, topic, partitions); err != nil {
		return err
	}
	d.kafka, err = kgo.NewClient(
		kgo.SeedBrokers(d.broker.Addrs()...),
		kgo.DefaultProduceTopic(topic),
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
	).Replace(pipelineFile))
}

// Hints returns lines that say how to look around with psql and kcat. They hold the throwaway
// database's password, so they are for the terminal and not for a log.
func (d *Demo) Hints() string {
	return fmt.Sprintf(`Query the warehouse and the dead letters:
  psql '%[1]s' -c 'SELECT vendor, sum(total) FROM dw.sales_fact GROUP BY 1 ORDER BY 2 DESC LIMIT 5'
  psql '%[1]s' -c 'SELECT reason, detail FROM enrichd.dead_letters LIMIT 5'
Watch the sales, or make one:
  kcat -b %[2]s -t %[3]s -C -o end -c 5
  echo '{"id":0,"product_id":42,"qty":3,"sold_at":"%[4]s"}' | kcat -b %[2]s -t %[3]s -P
Three sales in %[5]d are bad on purpose. Records leave the topic once they are loaded, and without
--records the warehouse keeps about the newest %[6]d sales. All of it is removed at exit.
`, d.postgres.URL(), d.broker.Addrs()[0], topic, d.opened.Format(time.RFC3339), flawPeriod, d.limits.kept)
}

// Fed returns how many sales the broker has acknowledged.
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
