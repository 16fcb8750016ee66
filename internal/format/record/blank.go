package record

import (
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// isBlank reports whether v is the zero of some type in one of Debezium's encodings, before or after its conversion
// by a schema. Null is not blank.
func isBlank(v value.Value) bool {
	s := v.Str()
	switch v.Kind() {
	case value.Bool:
		return !v.IsTrue()
	case value.Number:
		n, whole := v.Int64()
		return whole && n == 0
	case value.Time, value.LocalTime, value.Date, value.Duration:
		return v.Micros() == 0
	case value.Bytes:
		return strings.Trim(s, "\x00") == ""
	case value.String:
		return isBlankText(s) || isEpoch(v)
	case value.JSON:
		return isBlankJSON(v)
	}
	return false
}

func isBlankText(s string) bool {
	switch s {
	case "", "{}", `\x`, "AA==": // the last is a decimal's zero in base64
		return true
	}
	// Numbers, times of day, intervals, points and UUIDs, with no digit but 0.
	const punctuation = "0.,:+-() PYMDTHSZ"
	s = strings.TrimSuffix(s, " seconds")
	return strings.Trim(s, punctuation) == "" && strings.Contains(s, "0")
}

func isBlankJSON(v value.Value) bool {
	s := v.Str()
	switch {
	case !v.IsObject() && !v.IsArray():
		return false
	case jsonscan.Space(s, 1) == len(s)-1:
		return true
	case !v.Member("scale").IsNull(): // a numeric without a scale of its own
		return isBlank(v.Member("value"))
	}
	return isBlank(v.Member("x")) && isBlank(v.Member("y")) // a point
}

// isEpoch reports whether v is the start of 1970, as a time or as text.
func isEpoch(v value.Value) bool {
	s := v.Str()
	if v.Kind() == value.String && (strings.HasPrefix(s, "1970-01-01") || strings.HasPrefix(s, "1969-12-31")) {
		v, _ = value.ParseTime(strings.TrimSuffix(s, "Z"))
	}
	return v.IsTime() && v.Micros() == 0
}
