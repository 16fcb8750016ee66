package demo

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"
)

// The names of the examples.
const (
	Sales  = "sales"  // one stream and a lookup
	Orders = "orders" // three streams joined with each other, lookups, and two outputs
)

const (
	seed = 1
	// Each flaw occurs once in flawPeriod sales or orders, and early enough for a short run to show them all.
	flawPeriod = 10_000
)

// An example is a pipeline with its tables and its input.
type example struct {
	pipelineFile, schema string
	topics               []string

	// stream makes the records. Those from the same opening time are the same.
	stream func(opened time.Time) stream
	// closing, if set, gives the records that end a counted feed by closing every window that is open at a time.
	closing func(at time.Time) []*kgo.Record
	hints   func(d *Demo) string

	// needed selects the topic, partition and first offset that the pipeline $1 can still need.
	needed string
	// prune deletes the rows and dead letters of the first records.
	prune func(ctx context.Context, d *Demo, records int64) error

	// copyFed loads the records that were fed into a table, for the queries of oracle.
	copyFed func(ctx context.Context, d *Demo, tx pgx.Tx) (records int64, err error)
	oracle  oracle
	summary func(records, rows, deadLetters int64) string
}

// A stream is the endless input of an example.
type stream interface {
	// fill makes the next record at the end of buf, and returns the room that is left after it.
	fill(r *kgo.Record, buf []byte) []byte
}

// An oracle is a pipeline file said in SQL, and where to find what the pipeline made of it.
type oracle struct {
	tables          []tableOracle
	wantDeadLetters string
}

// A tableOracle has the queries of the rows that a table should have, and of those that it has.
type tableOracle struct {
	name, want, got string
}

func exampleNamed(name string) (example, error) {
	switch name {
	case Sales:
		return salesExample(), nil
	case Orders:
		return ordersExample(), nil
	}
	return example{}, fmt.Errorf("there is no example %q", name)
}

// timeOf returns the shop's time at its nth record.
func timeOf(opened time.Time, n int64) time.Time {
	return opened.Add(time.Duration(n) * (time.Second / averageRate))
}
