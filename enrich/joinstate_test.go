package enrich

import (
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/group"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

const twoStreams = `
name: test
streams:
  - {name: a, topic: first, grace: 1m}
  - {name: b, topic: second, grace: 2s, join: {key: {y: a.y, x: a.x}, band: {field: n, of: a.n, distance: 0.5}, within: {before: 1s, after: 1h}}}
output: {table: fact, columns: {name: a.name}}
`

func TestTheFingerprintStaysAsCheckpointsHaveIt(t *testing.T) {
	const stored = `co_partitioned false
a: topic first, event_time "" in UTC, grace 1m0s, format json, debezium false, times []
b: topic second, event_time "" in UTC, grace 2s, format json, debezium false, times [], key ["x = a.x" "y = a.y"], before 1s, after 1h0m0s, left false, band n within 0.5 of a.n`
	if got := bindModel(t, twoStreams).fingerprint; got != stored {
		t.Errorf("got\n%s", got)
	}
}

func TestTheFingerprintCoversDecoding(t *testing.T) {
	for _, more := range []string{"envelope: debezium", "times: {n: epoch_s}"} {
		if bindModel(t, strings.Replace(twoStreams, "grace: 1m", "grace: 1m, "+more, 1)).fingerprint == bindModel(t, twoStreams).fingerprint {
			t.Errorf("%s leaves the fingerprint as it is", more)
		}
	}
}

func TestResumeRefusesWhatTheStateDoesNotFit(t *testing.T) {
	plan := bindModel(t, twoStreams)
	tracks := []trackState{{Stream: 0, Read: point{Offset: 7}}, {Stream: 1}}
	stored, err := plan.resume(nil, tracks)
	if err != nil {
		t.Fatal(err)
	}
	for cause, now := range map[string][]trackState{
		"first partition 0 has been moved from 7 to 9": {{Stream: 0, Read: point{Offset: 9}}, tracks[1]},
		"second has no partition 0":                    tracks[:1],
	} {
		if _, err := plan.resume(stored, now); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	for _, state := range []string{`[]`, `{"fingerprint": "\n\n", "watermarks": [0]}`, `{"fingerprint": "\n", "watermarks": [0], "tracks": [{"stream": 1}]}`} {
		if _, err := parseJoinState([]byte(state)); err == nil {
			t.Errorf("%s passes as a state", state)
		}
	}
}

func TestAJoinNeedsAllPartitionsOfItsTask(t *testing.T) {
	a0 := kafka.Partition{Topic: "a"}
	a1 := kafka.Partition{Topic: "a", Index: 1}
	b0 := kafka.Partition{Topic: "b"}
	for _, c := range []struct {
		oneTask, whole bool
		assigned       []kafka.Partition
	}{
		{true, true, []kafka.Partition{a0, a1, b0}},
		{true, false, []kafka.Partition{a0, a1}},
		{false, true, []kafka.Partition{a0, b0}},
		{false, false, []kafka.Partition{a0}},
	} {
		s := &source{member: group.Config{OneTask: c.oneTask}}
		if got := s.whole(0, c.assigned, map[kafka.Partition]store.Checkpoint{a0: {}, a1: {}, b0: {}}); got != c.whole {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestOnlyWatchedSilenceCounts(t *testing.T) {
	start := time.Unix(1000, 0)
	tr := &track{heardAt: start}
	for _, c := range []struct{ emptyAt, want time.Duration }{
		{-1, 0}, {1, 1}, {2, 2}, {2, 2},
		{100, 3}, {101, 4}, // after an outage
	} {
		if got := tr.silence(start.Add(c.emptyAt*time.Second), 10*time.Second); got != c.want*time.Second {
			t.Errorf("empty at second %d: got %v, want %d s", c.emptyAt, got, c.want)
		}
	}
}
