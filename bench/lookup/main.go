// Command lookup runs the workload of the Optimised X-HYBRIDJOIN paper through five ways to look rows up.
//
// It measures the join alone, on one connection to a PostgreSQL that it starts, and checks every result.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/bench/internal/workload"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/util/zipf"
)

var (
	rows     = flag.Int64("rows", 2_000_000, "master rows")
	cached   = flag.Int64("cached", 100_000, "rows in H_R, or in the cache")
	hsTuples = flag.Int("waiting", 200_000, "tuples in H_S")
	duration = flag.Duration("time", 2*time.Second, "of one measurement, after a warm-up of the same length")
)

// A trial is one strategy on one workload.
type trial struct {
	url     string
	conn    *pgx.Conn
	shape   workload.Shape
	keys    *zipf.Generator
	results int64
	wrong   int64
}

func (t *trial) result(id, surrogate int64) {
	t.results++
	if surrogate != id+workload.SurrogateOffset {
		t.wrong++
	}
}

// measure calls step again and again, and returns the results a second after the warm-up. A join gives
// its results in waves as H_S turns over, so each of the two also lasts for at least so many results.
func (t *trial) measure(least int, step func() error) (rate float64, err error) {
	for range 2 {
		t.results = 0
		start := time.Now()
		done := func() bool { return time.Since(start) >= *duration && t.results >= int64(least) }
		for err == nil && !done() {
			err = step()
		}
		rate = float64(t.results) / time.Since(start).Seconds()
	}
	if t.wrong > 0 {
		err = errors.Join(err, fmt.Errorf("%d wrong results", t.wrong))
	}
	return rate, err
}

var strategies = []struct {
	name string
	run  func(context.Context, *trial) (float64, error)
}{
	{"A query per record", queryPerRecord},
	{"A cache, and a query per miss", queryPerMiss},
	{"HYBRIDJOIN: ranges, no H_R", plainHybridJoin},
	{"The paper: first rows pinned, ranges", pinnedJoin},
	{"enrichd: learned H_R, key sets", learnedJoin},
}

func main() {
	flag.Parse()
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	server, err := sandbox.StartPostgres(ctx, "work_mem=256MB")
	if err != nil {
		return err
	}
	defer server.Close()
	conn, err := pgx.Connect(ctx, server.URL())
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	shapes := []workload.Shape{{Rows: *rows, Exponent: 1, Sorted: true}, {Rows: *rows, Exponent: 1}, {Rows: *rows}}
	for _, shape := range shapes {
		if _, err := shape.Create(ctx, conn); err != nil {
			return err
		}
	}
	fmt.Println("| Records/s | Zipf 1, sorted by frequency | Zipf 1, scattered | Uniform |\n|---|--:|--:|--:|")
	var scattered []float64
	for _, strategy := range strategies {
		fmt.Printf("| %s |", strategy.name)
		for i, shape := range shapes {
			t := &trial{url: server.URL(), conn: conn, shape: shape, keys: shape.Keys(1)}
			rate, err := strategy.run(ctx, t)
			if err != nil {
				return fmt.Errorf("%s: %w", strategy.name, err)
			}
			fmt.Printf(" %.0f k |", rate/1000)
			if i == 1 {
				scattered = append(scattered, rate)
			}
		}
		fmt.Println()
	}
	fmt.Printf("\nOn scattered keys enrichd is %.1f times the cache with a query per miss.\n", scattered[4]/scattered[1])
	return nil
}
