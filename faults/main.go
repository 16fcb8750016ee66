//go:build linux

// Command faults shows that faults lose and repeat nothing. It runs three enrichd processes against PostgreSQL and
// Apache Kafka, breaks all of them by a seeded schedule, and verifies the output.
// Run it with scripts/faults; see docs/faults.md.
package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/enrichd/enrichd/faults/internal/verify"
)

// A suite is one run of the command.
type suite struct {
	servers
	seed    uint64
	faults  int
	kinds   []*kind
	rounds  []*workload
	verbose bool

	fired map[*kind]int
	total verify.Report
}

func main() {
	usual := slices.DeleteFunc(slices.Clone(workloads), func(w *workload) bool { return w.optional })
	s := &suite{kinds: kinds, rounds: usual, fired: map[*kind]int{}}
	flag.Uint64Var(&s.seed, "seed", 1, "decides the records and the schedule of faults")
	flag.IntVar(&s.faults, "faults", 0, "inject at least this many (default: just enough for every kind and workload)")
	flag.Func("workloads", "the rounds, separated by commas (default "+workloadNames(usual)+")", s.chooseRounds)
	flag.Func("kinds", "only the kinds of fault whose names match this regular expression", s.chooseKinds)
	flag.BoolVar(&s.verbose, "v", false, "log each fault")
	flag.Parse()
	classpath := os.Getenv("ENRICHD_TEST_KAFKA_CLASSPATH")
	if flag.NArg() > 0 || classpath == "" {
		fmt.Fprintln(os.Stderr, "usage: scripts/faults [-seed N] [-faults N] [-workloads NAME,...] [-kinds REGEXP] [-v]")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := errors.Join(s.run(ctx, classpath), s.close())
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "FAIL:", err)
		os.Exit(1)
	}
	fmt.Println("PASS")
}

func workloadNames(workloads []*workload) string {
	var names []string
	for _, w := range workloads {
		names = append(names, w.name)
	}
	return strings.Join(names, ",")
}

func (s *suite) chooseRounds(names string) error {
	s.rounds = nil
	for name := range strings.SplitSeq(names, ",") {
		i := slices.IndexFunc(workloads, func(w *workload) bool { return w.name == name })
		if i < 0 {
			return fmt.Errorf("%q is none of %s", name, workloadNames(workloads))
		}
		s.rounds = append(s.rounds, workloads[i])
	}
	return nil
}

func (s *suite) chooseKinds(pattern string) error {
	names, err := regexp.Compile(pattern)
	if err != nil {
		return err
	}
	s.kinds = slices.DeleteFunc(slices.Clone(kinds), func(k *kind) bool { return !names.MatchString(k.name) })
	return nil
}

func (s *suite) run(ctx context.Context, classpath string) error {
	fitsARound := func(k *kind) bool { return slices.ContainsFunc(s.rounds, k.fits) }
	if !slices.ContainsFunc(s.kinds, fitsARound) {
		return errors.New("no chosen kind of fault fits a chosen workload")
	}
	start := time.Now()
	if err := s.start(ctx, classpath); err != nil {
		return err
	}
	fmt.Printf("PostgreSQL and %d brokers are up after %v\n", brokers, time.Since(start).Round(time.Second))
	defer s.summarise(start)
	for i, injections := range schedule(rand.New(rand.NewPCG(s.seed, 0)), s.kinds, s.rounds, s.faults) {
		if err := s.runRound(ctx, i+1, s.rounds[i], injections); err != nil {
			return fmt.Errorf("round %d (%s) of seed %d: %w", i+1, s.rounds[i].name, s.seed, err)
		}
	}
	return nil
}

func (s *suite) runRound(ctx context.Context, number int, w *workload, injections []injection) error {
	var timeline bytes.Buffer
	out := io.Writer(&timeline)
	if s.verbose {
		out = io.MultiWriter(out, os.Stdout)
	}
	start := time.Now()
	r := &round{
		servers:  &s.servers,
		workload: w,
		pipeline: fmt.Sprint(w.name, number),
		log:      slog.New(slog.NewTextHandler(out, nil)),
	}
	defer r.close()
	if err := r.prepare(ctx); err != nil {
		return err
	}
	records, err := r.play(ctx, rand.New(rand.NewPCG(s.seed, uint64(number))), injections)
	for k, n := range r.fired {
		s.fired[k] += n
	}
	if err == nil {
		var report verify.Report
		report, err = r.judge(ctx, records)
		if report.Records > 0 {
			s.total.Add(report)
			took := time.Since(start).Round(time.Second)
			fmt.Printf("%-8s %3d faults in %5v, %v\n", w.name, len(injections), took, report)
		}
	}
	if err != nil && ctx.Err() == nil {
		return errors.Join(err, keepLogs(r.instances, timeline.Bytes()))
	}
	return err
}

// keepLogs saves what is needed to look into a failure.
func keepLogs(instances []*instance, timeline []byte) error {
	dir, err := os.MkdirTemp("", "enrichd-fault-logs-")
	if err != nil {
		return err
	}
	err = os.WriteFile(filepath.Join(dir, "faults.log"), timeline, 0o600)
	for _, in := range instances {
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, in.name+".log"), in.log(), 0o600))
	}
	fmt.Println("The logs of the failed round are in", dir)
	return err
}

func (s *suite) summarise(start time.Time) {
	all := 0
	fmt.Println()
	for _, k := range s.kinds {
		all += s.fired[k]
		fmt.Printf("%5d  %s\n", s.fired[k], k.name)
	}
	fmt.Printf("%5d  faults fired in %v, with seed %d\n", all, time.Since(start).Round(time.Second), s.seed)
	fmt.Printf("\nIn the rounds that were verified, %v\n", s.total)
}
