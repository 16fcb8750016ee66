package pg

import (
	"fmt"
	"regexp"
	"strconv"
	"time"

	"github.com/enrichd/enrichd/internal/data/value"
)

// A far time is one that PostgreSQL can hold and a Value cannot: after the year 290,000. It travels as a String in
// ISO 8601, so it can be copied and looked up, but not computed with. Here n counts days since 2000 for a Date,
// and else microseconds, as the binary format does.

const (
	secondsInDay = value.Day / value.Second
	seconds2000  = epoch2000 / value.Second

	lastDateYear      = 5_874_897
	lastTimestampYear = 294_276
)

func farTime(kind value.Kind, n int64) value.Value {
	if kind == value.Date {
		return value.OfString(time.Unix(seconds2000+n*secondsInDay, 0).UTC().Format(time.DateOnly))
	}
	t := time.Unix(seconds2000+n/value.Second, n%value.Second*1000).UTC()
	text := t.Format("2006-01-02T15:04:05.999999")
	if kind == value.Time {
		text += "Z"
	}
	return value.OfString(text)
}

// farTimeText captures the year, the rest of the date, the time of day, and an offset of zero.
var farTimeText = regexp.MustCompile(`^(\d{6,7})(-\d\d-\d\d)(?:[T ](\d\d:\d\d:\d\d(?:\.\d{1,6})?)(Z|\+00|\+00:00)?)?$`)

// parseFarTime reads a far time of just that kind. One of another kind would need the rules of a zone.
func parseFarTime(kind value.Kind, text string) (n int64, ok bool) {
	match := farTimeText.FindStringSubmatch(text)
	if match == nil {
		return 0, false
	}
	clock := match[3]
	zoned := match[4] != ""
	if (clock == "") != (kind == value.Date) || zoned != (kind == value.Time) {
		return 0, false
	}
	if clock == "" {
		clock = "00:00:00"
	}
	// time.Parse takes only four digits, and the calendar repeats every 400 years.
	year, _ := strconv.Atoi(match[1])
	alike := 2000 + year%400
	t, err := time.Parse(time.DateTime, fmt.Sprintf("%d%s %s", alike, match[2], clock))
	if err != nil {
		return 0, false
	}
	seconds := t.AddDate(year-alike, 0, 0).Unix() - seconds2000
	if kind == value.Date {
		return seconds / secondsInDay, year <= lastDateYear
	}
	return seconds*value.Second + int64(t.Nanosecond()/1000), year <= lastTimestampYear
}

// appendFarTime appends a far time that Fit gave as a field of binary COPY.
func (t *Type) appendFarTime(dst []byte, v value.Value) []byte {
	kind := value.Time
	size := 8
	switch t.Class {
	case Date:
		kind = value.Date
		size = 4
	case Timestamp:
		kind = value.LocalTime
	}
	n, _ := parseFarTime(kind, v.Str())
	return appendFixed(dst, uint64(n), size)
}
