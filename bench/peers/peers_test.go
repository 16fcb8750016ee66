package main

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestJoinsOutputIsComparedAsAMultiset(t *testing.T) {
	j := &joins{Streams: []string{"sale", "payment"}}
	var all []written
	for i := range int64(40) {
		r := newRow([maxStreams]int64{i, i}, [maxStreams][]byte{[]byte("a"), []byte("b")})
		j.want = append(j.want, r)
		all = append(all, written{r, 1000 + i})
	}
	altered := slices.Clone(all)
	altered[7].row = newRow(all[7].ids, [maxStreams][]byte{[]byte("ab")})
	without := func(i int) []written { return slices.Delete(slices.Clone(all), i, i+1) }
	finished := time.Time{}
	cut := time.UnixMilli(1020)
	for name, c := range map[string]struct {
		got     []written
		cut     time.Time
		wantErr string
	}{
		"whole":                        {all, finished, ""},
		"a repeat":                     {append(without(39), all[3]), finished, "[3 3] is repeated"},
		"a wrong value":                {altered, cut, "[7 7] is repeated, or not in"},
		"without the last":             {all[:39], finished, "[39 39] is missing"},
		"stopped":                      {all[:25], cut, ""},
		"stopped, a gap after the cut": {without(22)[:30], cut, ""},
		"stopped, a gap before it":     {without(12)[:30], cut, "[12 12] is missing"},
	} {
		_, err := j.compare(c.got, c.cut)
		if (err == nil) != (c.wantErr == "") || err != nil && !strings.Contains(err.Error(), c.wantErr) {
			t.Errorf("%s: got %v, want %q", name, err, c.wantErr)
		}
	}
}

func TestRateLeavesOutStartWarmUpAndTail(t *testing.T) {
	second := func(n int64) time.Time { return time.Unix(1000+n, 0) }
	marks := []mark{
		{second(10), 10},
		{second(14), 100},
		{second(20), 400},
		{second(21), 600},
		{second(22), 900},
		{second(30), 1000},
	}
	cpu := []cpuSample{{at: second(0)}, {at: second(40), own: 40, machine: 80}}
	for name, c := range map[string]struct {
		cut           time.Time
		longestWarmUp time.Duration
		rate          float64
	}{
		"finished":      {time.Time{}, time.Hour, 250},
		"stopped":       {second(21), time.Hour, 200},
		"short warm-up": {time.Time{}, 3 * time.Second, 100},
	} {
		r, err := measure(watch{launched: second(0), cut: c.cut, cpu: cpu}, marks, 333, 900, c.longestWarmUp)
		timesRight := r.rate == c.rate && r.firstRow == 10
		cpuRight := math.Abs(r.ownCPU-1e6/c.rate) <= 1e-3 && math.Abs(r.machineCPU-2e6/c.rate) <= 1e-3
		if err != nil || !timesRight || !cpuRight {
			t.Errorf("%s: got %+v and %v, want the rate %v on one core of two", name, r, err, c.rate)
		}
	}
	if r, err := measure(watch{cut: second(20), cpu: cpu}, marks, 333, 900, time.Hour); err == nil {
		t.Errorf("a run that was stopped as its warm-up ended gave %+v", r)
	}
}
