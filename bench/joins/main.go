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

const leastMemory, ampleMemory = 8 * bytesize.MiB, 1024 * bytesize.MiB

var parts = map[string]func(*bench, context.Context) error{
	"spill2": func(b *bench, ctx context.Context) error {
		return b.spill(ctx, shop{streams: 2, records: scaled(1_500_000), window: scaled(600_000)})
	},
	"spill3": func(b *bench, ctx context.Context) error {
		return b.spill(ctx, shop{streams: 3, records: scaled(1_000_000), window: scaled(400_000)})
	},
	"long": func(b *bench, ctx context.Context) error {
		return b.level(ctx, shop{streams: 2, records: scaled(300_000), window: scaled(75_000)})
	},
	"band": func(b *bench, ctx context.Context) error {
		return b.level(ctx, shop{streams: 2, records: scaled(200_000), window: scaled(50_000), band: true})
	},
	"hot": func(b *bench, ctx context.Context) error {
		s := shop{streams: 2, records: max(hotMatches, scaled(400_000)), window: scaled(400_000), hot: true}
		return b.withTopics(ctx, s, func() error {
			_, err := b.run(ctx, "one key", s, leastMemory)
			return err
		})
	},
}

func scaled(n float64) int64 { return max(1, int64(n**scale)) }

func main() {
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
	err := rig.Run(func(ctx context.Context, r *rig.Rig) error {
		b := &bench{Rig: r}
		err := r.Exec(ctx, joinedTable)
		fmt.Println("| Run | `memory`, MiB | Records | Rows | Records/s | CPU, s | Resident, MiB | Its limit | Disk, MiB |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|")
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
	part, topics string
	runs         int
	findings     string
	overLimit    error
}

// spill takes the size of the state from the run that holds it all.
func (b *bench) spill(ctx context.Context, s shop) error {
	return b.withTopics(ctx, s, func() error {
		ample, err := b.run(ctx, "in memory", s, ampleMemory*int64(max(1, *scale)))
		if err != nil {
			return err
		}
		memory := max(leastMemory, ample.JoinMemory/10)
		tight, err := b.run(ctx, "spilling", s, memory)
		b.find("with state %.1f times `memory`, the rate is %.0f%% of that in memory (the target is 40%%).",
			ratio(ample.JoinMemory, memory), 100*ratio(ample.Elapsed, tight.Elapsed))
		return err
	})
}

func (b *bench) level(ctx context.Context, s shop) error {
	var usage [2]rig.Usage
	for i, name := range []string{"input x 1", "input x 10"} {
		err := b.withTopics(ctx, s, func() (err error) {
			usage[i], err = b.run(ctx, name, s, leastMemory)
			return err
		})
		s.records *= 10
		if err != nil {
			return err
		}
	}
	short := usage[0]
	long := usage[1]
	b.find("ten times the input takes %.1f times the time, %.2f times the memory and %.2f times the disk.",
		ratio(long.Elapsed, short.Elapsed), ratio(long.Resident, short.Resident), ratio(long.Disk, short.Disk))
	return nil
}

func ratio[T ~int64](a, b T) float64 { return float64(a) / float64(max(1, b)) }

func (b *bench) find(format string, args ...any) {
	b.findings += "\n" + b.part + ": " + fmt.Sprintf(format, args...) + "\n"
}

func (b *bench) withTopics(ctx context.Context, s shop, f func() error) error {
	b.topics = fmt.Sprint("shop", b.runs)
	for stream, name := range streamNames[:s.streams] {
		if err := b.Topic(ctx, b.topics+"-"+name, s.records, func(dst []byte, i int64) []byte { return s.appendRecord(dst, stream, i) }); err != nil {
			return err
		}
	}
	err := f()
	for _, name := range streamNames[:s.streams] {
		err = errors.Join(err, b.DeleteTopic(ctx, b.topics+"-"+name))
	}
	return err
}

// run prints a row of the table. The rate is over the whole life of the process.
func (b *bench) run(ctx context.Context, label string, s shop, memory int64) (rig.Usage, error) {
	b.runs++
	name, label, profile := fmt.Sprint(b.part, "-", b.runs), b.part+", "+label, ""
	if *profiles != "" {
		profile = filepath.Join(*profiles, name+".pprof")
	}
	u, err := b.RunToEnd(s.pipeline(name, b.topics, memory), profile, *profileSeconds)
	if err != nil {
		return u, fmt.Errorf("%s: %w", label, err)
	}
	var got digest
	if err := b.Conn.QueryRow(ctx, s.digestQuery()).Scan(&got.count, &got.checksum); err != nil {
		return u, err
	}
	if want := s.expected(); got != want {
		return u, fmt.Errorf("%s: the table has %+v, want %+v", label, got, want)
	}
	records := s.records * int64(s.streams)
	limit := memory*3/2 + 64*bytesize.MiB
	fmt.Printf("| %s | %d | %d k | %d k | %.0f k | %.1f | %d | %d | %d |\n", label, memory>>20, records/1000, got.count/1000,
		float64(records)/u.Elapsed.Seconds()/1000, u.CPU.Seconds(), u.Resident>>20, limit>>20, u.Disk>>20)
	if u.Resident > limit {
		b.overLimit = errors.Join(b.overLimit, fmt.Errorf("%s: resident memory is over its limit", label))
	}
	return u, b.Exec(ctx, "truncate joined; checkpoint")
}
