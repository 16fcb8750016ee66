// Command joins measures stream joins on whole pipelines, from Kafka to the warehouse, and checks every result.
//
//	go run ./bench/joins           all of these
//	go run ./bench/joins spill2    two streams, with state in memory and with state ten times `memory`
//	go run ./bench/joins spill3    the same with three streams
//	go run ./bench/joins long      ten times the input with the same window
//	go run ./bench/joins band      the same for a band join
//	go run ./bench/joins hot       one key larger than `memory`
//
// It fails if a result is wrong, or if resident memory passes 1.5 x memory + 64 MiB.
// With -against PATH, each run becomes a comparison with another enrichd binary.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"path/filepath"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

var (
	scale          = flag.Float64("scale", 1, "multiplies records and windows")
	profiles       = flag.String("profiles", "", "write a CPU profile of each run that lasts long enough to this folder")
	profileSeconds = flag.Int("profile-seconds", 3, "how long a profile is, under 10")
)

var (
	options    rig.Options
	comparison rig.Comparison
)

const (
	minMemory   = 8 * bytesize.MiB
	ampleMemory = 1024 * bytesize.MiB
)

var parts = map[string]func(*bench, context.Context) error{
	"spill2": func(b *bench, ctx context.Context) error {
		return b.spill(ctx, shop{streams: 2, records: scaled(1_500_000), window: scaled(600_000)})
	},
	"spill3": func(b *bench, ctx context.Context) error {
		return b.spill(ctx, shop{streams: 3, records: scaled(1_000_000), window: scaled(400_000)})
	},
	"long": func(b *bench, ctx context.Context) error {
		return b.tenfold(ctx, shop{streams: 2, records: scaled(300_000), window: scaled(75_000)})
	},
	"band": func(b *bench, ctx context.Context) error {
		return b.tenfold(ctx, shop{streams: 2, records: scaled(200_000), window: scaled(50_000), band: true})
	},
	"hot": func(b *bench, ctx context.Context) error {
		s := shop{streams: 2, records: max(hotMatches, scaled(400_000)), window: scaled(400_000), hot: true}
		return b.withTopics(ctx, s, func() error {
			_, err := b.run(ctx, "one key", s, minMemory)
			return err
		})
	},
}

func scaled(n float64) int64 { return max(1, int64(n**scale)) }

const tableHeader = "" +
	"| Run | `memory`, MiB | Records | Rows | Records/s | CPU, s | Resident, MiB | Its limit | Disk, MiB |\n" +
	"|---|--:|--:|--:|--:|--:|--:|--:|--:|"

func main() {
	options.AddFlags()
	comparison.AddFlags()
	flag.Parse()
	names := flag.Args()
	if len(names) == 0 {
		names = []string{"spill2", "spill3", "long", "band", "hot"}
	}
	for _, name := range names {
		if parts[name] == nil {
			log.Fatalf("there is no part %q: name spill2, spill3, long, band or hot after the flags", name)
		}
	}
	err := rig.Run(options, func(ctx context.Context, r *rig.Rig) error {
		b := &bench{Rig: r}
		err := r.Exec(ctx, joinedTable)
		if !comparison.Wanted() {
			fmt.Println(tableHeader)
		}
		for i := 0; i < len(names) && err == nil; i++ {
			b.part = names[i]
			err = parts[b.part](b, ctx)
		}
		fmt.Print(b.findings)
		return errors.Join(err, b.overLimit)
	})
	if err != nil {
		log.Fatal(err)
	}
}

type bench struct {
	*rig.Rig
	part      string // that is running
	topics    string // the prefix of their names
	runs      int    // so far; each run's pipeline has a name of its own
	findings  string // printed below the table
	overLimit error
}

// spill joins in memory, and then with a tenth of the memory that the state took in that run.
func (b *bench) spill(ctx context.Context, s shop) error {
	return b.withTopics(ctx, s, func() error {
		ample, err := b.run(ctx, "in memory", s, ampleMemory*int64(max(1, *scale)))
		if err != nil {
			return err
		}
		memory := max(minMemory, ample.JoinMemory/10)
		tight, err := b.run(ctx, "spilling", s, memory)
		b.addFinding("with state %.1f times `memory`, the rate is %.0f%% of that in memory (the target is 40%%).",
			ratio(ample.JoinMemory, memory), 100*ratio(ample.Elapsed, tight.Elapsed))
		return err
	})
}

// tenfold runs a shop, and then ten times its records with the same window, which should take no more memory or disk.
func (b *bench) tenfold(ctx context.Context, s shop) error {
	var usage [2]rig.Usage
	for i, name := range []string{"input x 1", "input x 10"} {
		err := b.withTopics(ctx, s, func() (err error) {
			usage[i], err = b.run(ctx, name, s, minMemory)
			return err
		})
		s.records *= 10
		if err != nil {
			return err
		}
	}
	short := usage[0]
	long := usage[1]
	b.addFinding("ten times the input takes %.1f times the time, %.2f times the memory and %.2f times the disk.",
		ratio(long.Elapsed, short.Elapsed), ratio(long.Resident, short.Resident), ratio(long.Disk, short.Disk))
	return nil
}

func ratio[T ~int64](a, b T) float64 { return float64(a) / float64(max(1, b)) }

// addFinding notes a conclusion from the table. A comparison of binaries has no such table.
func (b *bench) addFinding(format string, args ...any) {
	if comparison.Wanted() {
		return
	}
	b.findings += "\n" + b.part + ": " + fmt.Sprintf(format, args...) + "\n"
}

func (b *bench) withTopics(ctx context.Context, s shop, f func() error) error {
	b.topics = fmt.Sprint("shop", b.runs)
	for stream, name := range streamNames[:s.streams] {
		record := func(dst []byte, i int64) []byte { return s.appendRecord(dst, stream, i) }
		if err := b.Topic(ctx, b.topics+"-"+name, s.records, record); err != nil {
			return err
		}
	}
	err := f()
	for _, name := range streamNames[:s.streams] {
		err = errors.Join(err, b.DeleteTopic(ctx, b.topics+"-"+name))
	}
	return err
}

// run prints a row of the table, or a comparison of two binaries. A rate is over the whole life of the process.
func (b *bench) run(ctx context.Context, label string, s shop, memory int64) (rig.Usage, error) {
	label = b.part + ", " + label
	records := s.records * int64(s.streams)
	want := s.expected()
	runChecked := func(binary rig.Binary) (rig.Usage, error) {
		u, err := b.runOnce(ctx, binary, s, memory, want)
		if u.Resident > residentLimit(memory) {
			tooLarge := fmt.Errorf("%s: the resident memory of %s is over its limit", label, binary)
			b.overLimit = errors.Join(b.overLimit, tooLarge)
		}
		return u, err
	}
	if comparison.Wanted() {
		return comparison.Run(ctx, b.Rig, fmt.Sprintf("%s, memory %d MiB", label, memory>>20), records, runChecked)
	}
	u, err := runChecked(b.Binary)
	if err != nil {
		return u, fmt.Errorf("%s: %w", label, err)
	}
	fmt.Printf("| %s | %d | %d k | %d k | %.0f k | %.1f | %d | %d | %d |\n",
		label, memory>>20, records/1000, want.count/1000, float64(records)/u.Elapsed.Seconds()/1000,
		u.CPU.Seconds(), u.Resident>>20, residentLimit(memory)>>20, u.Disk>>20)
	return u, nil
}

func residentLimit(memory int64) int64 { return memory*3/2 + 64*bytesize.MiB }

// runOnce runs the shop's pipeline, checks the table, and empties it for the next run.
func (b *bench) runOnce(ctx context.Context, binary rig.Binary, s shop, memory int64, want digest) (rig.Usage, error) {
	b.runs++
	name := fmt.Sprint(b.part, "-", b.runs)
	profile := ""
	if *profiles != "" {
		profile = filepath.Join(*profiles, name+".pprof")
	}
	u, err := b.RunToEnd(binary, s.pipeline(name, b.topics, memory), profile, *profileSeconds)
	if err != nil {
		return u, err
	}
	var got digest
	if err := b.Conn.QueryRow(ctx, s.digestQuery()).Scan(&got.count, &got.checksum); err != nil {
		return u, err
	}
	if got != want {
		return u, fmt.Errorf("the table has %+v, want %+v", got, want)
	}
	return u, b.Exec(ctx, "truncate joined; checkpoint")
}
