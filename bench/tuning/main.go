// Command tuning measures the tuner on whole pipelines, from Kafka to the warehouse.
//
//	go run ./bench/tuning sweep     auto against a grid of pinned settings, and the model's error on that grid
//	go run ./bench/tuning shift     recovery after the hot set is replaced
//	go run ./bench/tuning latency   produce to commit at a low and a high rate, and the cost of idling
//
// The servers are the embedded broker and a PostgreSQL without fsync, unless -apache-kafka and -fsync say otherwise.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/bench/internal/workload"
)

var (
	rows    = flag.Int64("rows", 2_000_000, "master rows")
	only    = flag.String("only", "", "sweep: just the scenarios whose name matches this regular expression")
	plot    = flag.String("plot", "", "sweep: write an SVG plot to this file")
	backlog = flag.Int64("backlog", 5_000_000, "latency: records for measuring the top rate; they must last 5 s")
	verbose = flag.Bool("v", false, "print every measurement")

	apacheKafka = flag.Bool("apache-kafka", false, "use one node of Apache Kafka, which needs Java and Maven")
	fsync       = flag.Bool("fsync", false, "run PostgreSQL with fsync and synchronous_commit on")
)

var benchmarks = map[string]func(context.Context, *rig.Rig) error{"sweep": sweep, "shift": shift, "latency": latency}

func main() {
	options := rig.Options{PostgresSettings: []string{"track_commit_timestamp=on"}}
	options.AddFlags()
	flag.Parse()
	benchmark := benchmarks[flag.Arg(0)]
	if benchmark == nil || flag.NArg() > 1 {
		log.Fatal("name one benchmark after the flags: sweep, shift or latency")
	}
	if *apacheKafka {
		options.StartBroker = rig.ApacheKafka()
	}
	if *fsync {
		options.PostgresSettings = append(options.PostgresSettings, "fsync=on", "synchronous_commit=on")
	}
	err := rig.Run(options, func(ctx context.Context, r *rig.Rig) error {
		servers, err := r.DescribeServers(ctx)
		if err != nil {
			return err
		}
		fmt.Print(servers, "\n\n")
		if err := r.Exec(ctx, workload.FactTable); err != nil {
			return err
		}
		return benchmark(ctx, r)
	})
	if err != nil {
		log.Fatal(err)
	}
}
