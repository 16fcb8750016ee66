package config

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func parseWithStart(keys string) (*Pipeline, error) {
	const file = "name: p\nstreams: [{name: s, topic: t, %s}]\noutput: {table: f, columns: {id: s.id}}\n"
	return Parse("p.yaml", fmt.Appendf(nil, file, keys))
}

func TestStartTakesATime(t *testing.T) {
	now := time.Date(2026, 3, 10, 12, 0, 0, 0, time.UTC)
	for keys, want := range map[string]string{
		"start: 2026-01-01T00:00:00Z":                          "2026-01-01T00:00:00Z",
		"start: 2026-01-01T00:00:00.25+02:00":                  "2025-12-31T22:00:00.25Z",
		"start: 2026-01-01":                                    "2026-01-01T00:00:00Z",
		"start: 2026-07-01 08:30, timezone: Europe/Berlin":     "2026-07-01T06:30:00Z",
		"start: 2026-07-01T08:30:00Z, timezone: Europe/Berlin": "2026-07-01T08:30:00Z",
		"start: 24h":   "2026-03-09T12:00:00Z",
		"start: 1d90m": "2026-03-09T10:30:00Z",
	} {
		file, err := parseWithStart(keys)
		if err != nil {
			t.Fatalf("%s: %v", keys, err)
		}
		at, ok := file.Streams[0].Start.Time(now)
		if got := at.Format(time.RFC3339Nano); !ok || got != want {
			t.Errorf("%s: got %s, want %s", keys, got, want)
		}
	}
}

func TestStartRefusesWhatIsNoTime(t *testing.T) {
	const second = "}, {name: b, topic: t, start: 1h, join: {key: {id: s.id}, within: 1h}"
	for keys, want := range map[string]string{
		"start: Latest":      `did you mean "latest"?`,
		"start: 1767225600":  "a time such as",
		"start: 03/04/2026":  "a time such as",
		"start: 2026-02-30":  "a time such as",
		"start: infinity":    "a time such as",
		"start: 1969-12-31":  "from 1970",
		"start: -24h":        "must be positive",
		"start: 0s":          "must be positive",
		"start: 2h" + second: "must have the same start",
	} {
		_, err := parseWithStart(keys)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", keys, err, want)
		}
	}
}
