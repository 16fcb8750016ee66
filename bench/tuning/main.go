// Command tuning measures the tuner on whole pipelines, from Kafka to the warehouse.
//
//	go run ./bench/tuning sweep     auto against a grid of pinned settings, and the model's error on that grid
//	go run ./bench/tuning shift     recovery after the hot set is replaced
//	go run ./bench/tuning latency   produce to commit at a low and a high rate, and the cost of idling
package main

import (
	"context"
	"flag"
	"log"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/bench/internal/workload"
)

var (
	rows    = flag.Int64("rows", 2_000_000, "master rows")
	only    = flag.String("only", "", "sweep: just the scenarios whose name matches this regular expression")
	plot    = flag.String("plot", "", "sweep: write an SVG plot to this file")
	verbose = flag.Bool("v", false, "print every measurement")
)

func main() {
	flag.Parse()
	benchmark := map[string]func(context.Context, *rig.Rig) error{"sweep": sweep, "shift": shift, "latency": latency}[flag.Arg(0)]
	if benchmark == nil {
		log.Fatal("name a benchmark after the flags: sweep, shift or latency")
	}
	err := rig.Run(func(ctx context.Context, r *rig.Rig) error {
		if err := r.Exec(ctx, workload.FactTable); err != nil {
			return err
		}
		return benchmark(ctx, r)
	}, "track_commit_timestamp=on")
	if err != nil {
		log.Fatal(err)
	}
}
