//go:build linux

package main

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

func TestScheduleIsSeededAndHasEveryKind(t *testing.T) {
	for seed := range uint64(20) {
		for _, faults := range []int{0, 200} {
			rounds := schedule(rand.New(rand.NewPCG(seed, 0)), kinds, workloads, faults)
			if !reflect.DeepEqual(rounds, schedule(rand.New(rand.NewPCG(seed, 0)), kinds, workloads, faults)) {
				t.Fatalf("seed %d gives two schedules", seed)
			}
			all := slices.Concat(rounds...)
			if len(all) < faults {
				t.Errorf("seed %d gives %d faults of %d", seed, len(all), faults)
			}
			for _, k := range kinds {
				if !slices.ContainsFunc(all, func(inj injection) bool { return inj.kind == k }) {
					t.Errorf("seed %d lacks %s", seed, k.name)
				}
			}
			for i, w := range workloads {
				unfit := slices.ContainsFunc(rounds[i], func(inj injection) bool { return !inj.fits(w) })
				if len(rounds[i]) == 0 || unfit {
					t.Errorf("seed %d gives %s no faults, or one that cannot fire", seed, w.name)
				}
			}
		}
	}
}
