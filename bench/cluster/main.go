// Command cluster measures several instances of a stream join, as real processes on a live feed.
// It checks every result.
//
//	go run ./bench/cluster            both of these
//	go run ./bench/cluster adapt      none, lazy-disk and active-disk on skewed tasks
//	go run ./bench/cluster handover   the pause when an instance stops, and the rate of the rebuild
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"time"

	"github.com/enrichd/enrichd/bench/internal/rig"
)

var (
	windowRecords = flag.Int64("records", 1_000_000, "in the open window of the larger hand-over")
	logs          = flag.Bool("logs", false, "print what the instances have logged")
)

var parts = map[string]func(context.Context, *rig.Rig) error{"adapt": compareAdaptations, "handover": timeHandOvers}

func main() {
	var options rig.Options
	options.AddFlags()
	flag.Parse()
	names := flag.Args()
	if len(names) == 0 {
		names = []string{"adapt", "handover"}
	}
	for _, name := range names {
		if parts[name] == nil {
			log.Fatalf("there is no part %q: name adapt or handover after the flags", name)
		}
	}
	err := rig.Run(options, func(ctx context.Context, r *rig.Rig) error {
		for _, name := range names {
			if err := parts[name](ctx, r); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
}

// await polls at an interval until done reports true or fails, for up to two minutes.
func await(what string, every time.Duration, done func() (bool, error)) error {
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); time.Sleep(every) {
		if ok, err := done(); ok || err != nil {
			return err
		}
	}
	return fmt.Errorf("gave up waiting until %s", what)
}

// instances run one pipeline.
type instances []*rig.Process

// startTwo starts one after the other, so that the first keeps the lower tasks.
func (all *instances) startTwo(r *rig.Rig, pipeline string) error {
	for range 2 {
		p, err := r.Start(pipeline)
		if err != nil {
			return err
		}
		*all = append(*all, p)
	}
	return nil
}

func (all *instances) stop() (err error) {
	for _, p := range *all {
		err = errors.Join(err, p.Stop())
		if *logs {
			fmt.Println(p.Log())
		}
	}
	return err
}
