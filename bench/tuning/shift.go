package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/bench/internal/workload"
)

// shift reads a backlog in which, from one record to the next, every key has another frequency.
func shift(ctx context.Context, r *rig.Rig) (err error) {
	const before, after = 6_000_000, 12_000_000
	shape := workload.Shape{Rows: *rows, Exponent: 1}
	tableBytes, err := shape.Create(ctx, r.Conn)
	keys := shape.Keys(1)
	start := time.Now()
	err = errors.Join(err, r.Topic(ctx, "sales", before+after, func(dst []byte, i int64) []byte {
		key := keys.Next()
		if i >= before {
			key = (key+*rows/3)%*rows + 1
		}
		return workload.AppendSale(dst, i, key, start)
	}))
	if err != nil {
		return err
	}
	process, err := r.Start(shape.SalesPipeline("shift", "sales", tableBytes/4, r.Postgres.URL()))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, process.Stop()) }()

	var rates []float64
	var usual float64
	var shiftedAt, backAt time.Time
	for shiftedAt.IsZero() || time.Since(shiftedAt) < 11*time.Second {
		rate, err := process.Rate(time.Second)
		s, statusErr := process.Status()
		if err := errors.Join(err, statusErr); err != nil {
			return err
		}
		lookup := s.Lookups[0]
		fmt.Printf("%9d records: %4.0f k/s, hit ratio %.2f, %s\n",
			s.Records, rate/1000, lookup.HitRatio, describe(lookup.Tuning.Settings))
		switch {
		case s.Records < before:
			rates = append(rates, rate)
		case shiftedAt.IsZero():
			shiftedAt = time.Now().Add(-time.Duration(float64(s.Records-before) / rate * float64(time.Second)))
			last := rates[max(0, len(rates)-4):]
			for _, rate := range last {
				usual += rate / float64(len(last))
			}
		case backAt.IsZero() && rate >= 0.9*usual:
			backAt = time.Now()
		}
	}
	if backAt.IsZero() {
		fmt.Printf("The rate was not back to 90%% of %.0f k/s within 10 s.\n", usual/1000)
		return nil
	}
	recovery := backAt.Sub(shiftedAt).Seconds()
	fmt.Printf("A whole second at 90%% of %.0f k/s had passed %.1f s after the shift.\n", usual/1000, recovery)
	return nil
}
