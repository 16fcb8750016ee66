//go:build linux

package main

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
)

// answering is an instance that claims some partitions of the topic "in".
func answering(readyz int, claims ...int32) snapshot {
	seen := snapshot{readyz: readyz}
	for _, index := range claims {
		seen.Partitions = append(seen.Partitions, status.Partition{Topic: "in", Partition: index})
	}
	return seen
}

func TestASilentStallFailsTheRound(t *testing.T) {
	const (
		ready   = http.StatusOK
		unready = http.StatusServiceUnavailable
		never   = -1
	)
	always := func(instances ...snapshot) func(int) []snapshot { return func(int) []snapshot { return instances } }
	stuck := func(int) int64 { return 0 }
	// Partition 0 always moves. Partition 1 ends at offset 100.
	for name, test := range map[string]struct {
		checkpoint func(second int) int64
		instances  func(second int) []snapshot
		failsAt    int
	}{
		"ready":                    {stuck, always(answering(ready, 0, 1)), 60},
		"nobody has the partition": {stuck, always(answering(ready, 0), answering(0)), 60},
		"another is not ready":     {stuck, always(answering(unready, 0), answering(ready, 1)), 60},
		"the owner is not ready":   {stuck, always(answering(ready, 0), answering(unready, 1)), never},
		"nobody answers":           {stuck, always(answering(0)), never},
		"nothing is due":           {func(int) int64 { return 100 }, always(answering(ready, 0, 1)), never},
		"slow":                     {func(s int) int64 { return int64(s / 59) }, always(answering(ready, 0, 1)), never},
		"stuck later":              {func(s int) int64 { return int64(min(s, 20)) }, always(answering(ready, 0, 1)), 80},
		"reported in time": {stuck, func(second int) []snapshot {
			if second < 30 {
				return []snapshot{answering(ready, 0, 1)}
			}
			return []snapshot{answering(unready, 0, 1)}
		}, never},
		"ready every other second": {stuck, func(second int) []snapshot {
			return []snapshot{answering([]int{ready, unready}[second%2], 0, 1)}
		}, 120},
	} {
		t.Run(name, func(t *testing.T) {
			moving := partition{"in", 0}
			watched := partition{"in", 1}
			var p progress
			p.noteEnd(moving, 1000)
			p.noteEnd(watched, 100)
			failedAt := never
			for second := range 300 {
				checkpoints := map[partition]int64{moving: int64(second), watched: test.checkpoint(second)}
				err := p.observe(time.Unix(int64(second), 0), checkpoints, test.instances(second))
				if err == nil {
					continue
				}
				if !strings.HasPrefix(err.Error(), "in partition 1 has been stuck") {
					t.Errorf("got %v", err)
				}
				failedAt = second
				break
			}
			if failedAt != test.failsAt {
				t.Errorf("failed at second %d, want %d", failedAt, test.failsAt)
			}
		})
	}
}
