package starter

import (
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/data/value"
)

// knownTimeFormats are those for the usual spellings that are not read without one.
func knownTimeFormats() []string {
	formats := []string{"epoch_s", "epoch_ms", "epoch_us", "epoch_ns", "epoch_days", "%Y%m%d", "%Y%m%d%H%M%S"}
	days := []string{"%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y"}
	clocks := []string{"", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %H:%M:%S %z", " %I:%M %p", " %I:%M:%S %p"}
	for _, day := range days {
		for _, clock := range clocks {
			formats = append(formats, day+clock)
		}
	}
	return formats
}

// debeziumUnits are those in which Debezium writes a timestamp without a zone. One with a zone it writes as text.
var debeziumUnits = map[string]string{"epoch_ms": "local_ms", "epoch_us": "local_us", "epoch_ns": "local_ns"}

// isSourceColumn reports whether a field is in Debezium's default encoding, which an added __ts_ms is not.
func (s *source) isSourceColumn() bool { return s.schemaless && !strings.HasPrefix(s.leaf(), "__") }

// timeOfDayUnits returns the units that Debezium's numbers for a time of day may be in.
func (s *source) timeOfDayUnits() []string {
	values := s.present()
	if !s.isSourceColumn() || !s.mayHaveFormat() || len(values) == 0 {
		return nil
	}
	units := []string{"local_us", "local_ms"}
	for _, v := range values {
		n, whole := v.Int64()
		withinDay := n >= 0 && n <= value.Day
		if v.Kind() != value.Number || !whole || !withinDay {
			return nil
		}
		if n > value.Day/1000 {
			units = units[:1]
		}
	}
	return units
}

// hasSeparators tells a format that only a time can meet from one that reads a plain number.
func hasSeparators(format string) bool { return strings.ContainsAny(format, "/.- ") }

func timeFormat(known string) *value.TimeFormat {
	format, _ := value.ParseTimeFormat(known) // a name of this file
	return format
}

// timeFormats returns the entries for `times` that read a field best, or nil if it needs none or has none.
// There are several if the sample does not tell the day from the month.
func (s *source) timeFormats() (best []string) {
	// A number in the wrong unit lands in 1970, or far in the future.
	from := time.Date(1975, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()
	to := time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()
	values := s.present()
	if !s.mayHaveFormat() || len(values) == 0 || s.spellsTimes() {
		return nil
	}
	most := (len(values) + 1) / 2
	for _, name := range knownTimeFormats() {
		if local, ok := debeziumUnits[name]; ok && s.isSourceColumn() {
			name = local
		}
		format := timeFormat(name)
		read := 0
		plausible := 0
		for _, v := range values {
			if t, err := format.Read(v); err == nil && t.IsTime() {
				read++
				if t.Micros() >= from && t.Micros() < to {
					plausible++
				}
			}
		}
		switch {
		case read < most || plausible*4 < read && !hasSeparators(name):
		case read > most:
			best = []string{name}
			most = read
		default:
			best = append(best, name)
		}
	}
	return best
}

// mayHaveFormat reports whether `times` can list the source. It lists only fields, by their names joined with dots.
func (s *source) mayHaveFormat() bool {
	names := strings.Split(strings.Join(s.fullPath(), "."), ".")
	return s.lookup == nil && !s.plain && !slices.Contains(names, "")
}

// spellsTimes reports whether most values are times as they stand.
func (s *source) spellsTimes() bool {
	values := s.present()
	times := 0
	for _, v := range values {
		if _, err := v.AsTime(); err == nil {
			times++
		}
	}
	return times*2 > len(values)
}

// looksLikeTime reports whether a field holds times, without a column's type to go by. For a number, which could be
// anything, and for what could be a version, the name must agree.
func (s *source) looksLikeTime() bool {
	spelled := s.spellsTimes()
	if spelled && !slices.ContainsFunc(s.values, value.Value.MayBeCode) {
		return true
	}
	formats := s.timeFormats()
	if !spelled && formats == nil {
		return false
	}
	parts := words(s.leaf())
	has := func(some ...string) bool {
		return slices.ContainsFunc(parts, func(word string) bool { return slices.Contains(some, word) })
	}
	endsLikeTime := len(parts) > 0 && slices.Contains([]string{"at", "on"}, parts[len(parts)-1]) // not so qty_on_hand
	switch {
	case spelled:
	case hasSeparators(formats[0]):
		return true
	case formats[0] == "epoch_days": // which is much like a count or a duration, so the name must be that of a date
		namesDate := endsLikeTime || has("date") || slices.Equal(parts, []string{"day"})
		return namesDate && !strings.Contains(s.name(), "time")
	}
	return endsLikeTime || has("time", "timestamp", "ts", "date", "datetime", "day", "created", "updated", "when")
}
