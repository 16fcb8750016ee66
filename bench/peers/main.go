// Command peers measures enrichd beside Apache Flink and Kafka Streams, on one Apache Kafka, one PostgreSQL
// and the same data, and checks every output against the SQL join. docs/peers.md has the method and the settings.
//
//	go run ./bench/peers -chart docs/images/peers.svg    everything
//	go run ./bench/peers -only '^zipf/' -runs 1          one workload
//	go run ./bench/peers -scale 0.02 -runs 1             only to see that it works
//
// It needs Linux, a JDK and Maven. It goes on after a run has failed, and then exits with 1.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/bench/internal/rig"
)

var (
	only        = flag.String("only", "", "run only the pairs WORKLOAD/SYSTEM that match this regular expression")
	runs        = flag.Int("runs", 3, "runs of each system on each workload")
	scale       = flag.Float64("scale", 1, "multiplies records, master rows and windows")
	limit       = flag.Duration("limit", 10*time.Second, "stop a peer this long after its warm-up")
	parallelism = flag.Int("parallelism", 2, "Flink's parallelism, and the threads of Kafka Streams")
	chart       = flag.String("chart", "", "draw the medians in this SVG file")
	profiles    = flag.String("profiles", "", "write a CPU profile of each run of enrichd, once warm, to this folder")
	verbose     = flag.Bool("v", false, "print each run's settings, progress and log")
)

func scaled(n float64) int64 { return max(1, int64(n**scale)) }

var options = rig.Options{
	StartBroker: rig.ApacheKafka("log.message.timestamp.type=LogAppendTime", "log.segment.delete.delay.ms=0"),
	PostgresSettings: []string{
		"shared_buffers=2GB",
		"maintenance_work_mem=512MB",
		"wal_level=replica",
		"max_wal_size=16GB",
		"checkpoint_timeout=1h",
		"autovacuum=off",
		"track_commit_timestamp=on",
		"shared_preload_libraries=pg_stat_statements",
		"pg_stat_statements.track=none",
	},
}

// Every system reads master as reader and writes as writer. Only the statements of reader are counted.
const roles = `create extension pg_stat_statements; create extension pg_prewarm;
	create role reader login in role pg_read_all_data; alter role reader set pg_stat_statements.track = 'top';
	create role writer login in role pg_read_all_data, pg_write_all_data; grant create on database postgres to writer`

// A bench is the servers and the built jobs.
type bench struct {
	*rig.Rig
	admin      *kadm.Client
	classpaths map[string]string // of each Maven project, by its folder
}

func main() {
	log.SetFlags(log.Ltime)
	options.AddFlags()
	flag.Parse()
	contests, err := chosen()
	if err == nil {
		err = compare(contests)
	}
	if err != nil {
		log.Fatal("FAILED: ", err)
	}
}

func chosen() (contests []*contest, err error) {
	pattern, err := regexp.Compile(*only)
	if err != nil {
		return nil, fmt.Errorf("-only: %w", err)
	}
	switch {
	case flag.NArg() > 0:
		return nil, errors.New("there are only flags")
	case *runs < 1 || *limit <= 0 || *parallelism < 1:
		return nil, errors.New("-runs, -limit and -parallelism must be positive")
	case *scale < 0.01:
		return nil, errors.New("-scale must be at least 0.01")
	}
	var names []string
	for _, c := range allContests() {
		c.entries = slices.DeleteFunc(c.entries, func(e *entry) bool {
			names = append(names, c.name+"/"+e.name)
			return !pattern.MatchString(c.name + "/" + e.name)
		})
		if len(c.entries) > 0 {
			contests = append(contests, c)
		}
	}
	if len(contests) == 0 {
		return nil, fmt.Errorf("-only %q matches none of %v", *only, names)
	}
	return contests, nil
}

func compare(contests []*contest) error {
	if *profiles != "" {
		if err := os.MkdirAll(*profiles, 0o755); err != nil {
			return err
		}
	}
	log.Print("building the jobs and starting the servers")
	paths, err := build()
	if err != nil {
		return err
	}
	return rig.Run(options, func(ctx context.Context, r *rig.Rig) error {
		client, err := kgo.NewClient(kgo.SeedBrokers(r.Broker.Addrs()...))
		if err != nil {
			return err
		}
		defer client.Close()
		if err := r.Exec(ctx, roles); err != nil {
			return err
		}
		b := &bench{r, kadm.NewClient(client), paths}
		for _, c := range contests {
			err = errors.Join(err, b.runContest(ctx, c))
		}
		printTables(os.Stdout, contests)
		if *chart != "" {
			err = errors.Join(err, writeChart(*chart, contests))
		}
		return err
	})
}

// runContest lets the systems take turns, so that a change in the machine's speed falls on all alike.
func (b *bench) runContest(ctx context.Context, c *contest) (failures error) {
	log.Printf("%s: loading", c.name)
	if err := errors.Join(c.data.load(ctx, b), b.Sync(ctx)); err != nil {
		log.Printf("%s: FAILED: %v", c.name, err)
		return fmt.Errorf("%s: %w", c.name, err)
	}
	for round := 1; round <= *runs; round++ {
		for _, e := range c.entries {
			label := fmt.Sprintf("%s/%s, run %d", c.name, e.name, round)
			r, err := b.run(ctx, c, e, fmt.Sprintf("%s-%s-%d", c.name, e.name, round))
			if err != nil {
				log.Printf("%s: FAILED: %v", label, err)
				e.failures++
				failures = errors.Join(failures, errors.New(label))
				continue
			}
			log.Printf("%s: %v", label, r)
			e.results = append(e.results, r)
		}
	}
	return failures
}
