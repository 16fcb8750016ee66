package config

import (
	"errors"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/util/suggest"
)

// ParseStart reads what `start` takes: earliest, latest, a time, or a duration back from now.
// A time without an offset is in zone. The error continues a sentence whose subject is the key or the flag.
func ParseStart(text string, zone *time.Location) (Start, error) {
	words := []string{string(Earliest), string(Latest)}
	if start := Start(text); start == Earliest || start == Latest {
		return start, nil
	}
	if parsed, ok := value.ParseTime(text); ok && !strings.HasSuffix(text, "infinity") {
		at := time.UnixMicro(parsed.To(value.Time, zone).Micros()).UTC()
		if at.Year() < 1970 || at.Year() > 9999 {
			return Earliest, errors.New("must be a time from 1970 to 9999")
		}
		return Start(at.Format(time.RFC3339Nano)), nil
	}
	back, err := parseDuration(text)
	switch {
	case err != nil:
		return Earliest, errors.New("must be earliest, latest, a time such as 2026-01-01T00:00:00Z, " +
			"or a duration back such as 24h" + suggest.Hint(text, words))
	case back <= 0:
		return Earliest, errors.New("counts back from now, so the duration must be positive, such as 24h")
	}
	return Start(formatDuration(back)), nil
}

// Time returns the time that a Start stands for. ok is false for Earliest and Latest.
func (s Start) Time(now time.Time) (at time.Time, ok bool) {
	if at, err := time.Parse(time.RFC3339Nano, string(s)); err == nil {
		return at, true
	}
	if back, err := parseDuration(string(s)); err == nil {
		return now.Add(-back), true
	}
	return time.Time{}, false
}

func readStart(f field, zone *time.Location) Start {
	text, ok := f.word()
	if !ok {
		return Earliest
	}
	start, err := ParseStart(text, zone)
	if err != nil {
		f.fail("%v", err)
	}
	return start
}

// checkSharedStart refuses a time that would be ignored: streams of one topic share its checkpoints,
// which the first of them places.
func checkSharedStart(item field, stream Stream, earlier []Stream) {
	for _, first := range earlier {
		if first.Topic.Value != stream.Topic.Value {
			continue
		}
		_, isTime := stream.Start.Time(time.Time{})
		if isTime && stream.Start != first.Start {
			item.r.fault(stream.Name.Pos, "streams %q and %q read one topic, so they must have the same start",
				first.Name.Value, stream.Name.Value)
		}
		return
	}
}
