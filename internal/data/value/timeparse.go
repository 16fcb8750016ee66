package value

import (
	"math"
	"strconv"
	"strings"
)

// ParseTime reads a calendar date, perhaps with a time of day and an offset, in ISO 8601's extended or
// basic form or as PostgreSQL prints it. A basic date alone (20260304) is a number, and is not read.
func ParseTime(text string) (Value, bool) {
	if v, ok := parseUsualTime(text); ok {
		return v, true
	}
	s := strings.TrimSpace(text)
	switch s {
	case "infinity":
		return OfMicros(Time, Infinity), true
	case "-infinity":
		return OfMicros(Time, NegInfinity), true
	}
	s, bc := strings.CutSuffix(s, " BC")
	c := cursor{s: s}
	var year, month, day int
	if len(s) > 8 && s[8] == 'T' {
		year = c.digits(4, 4)
		month = c.digits(2, 2)
		day = c.digits(2, 2)
	} else {
		year = c.digits(4, 6)
		c.need('-')
		month = c.digits(2, 2)
		c.need('-')
		day = c.digits(2, 2)
	}
	c.bad = c.bad || year == 0
	if bc {
		year = 1 - year
	}
	v := OfMicros(Date, c.midnight(year, month, day))
	if c.skip('T') || c.skip(' ') || c.skip('t') {
		v.kind = LocalTime
		v.n += c.clock()
		if c.more() {
			v.kind = Time
			v.n -= c.offset()
		}
	}
	return v, !c.bad && !c.more()
}

// parseUsualTime is a shortcut for the spellings that start like 2026-03-04T05:06:07, whose digits have fixed places.
func parseUsualTime(s string) (Value, bool) {
	if len(s) < 19 {
		return Value{}, false
	}
	hasDate := s[4] == '-' && s[7] == '-'
	hasClock := (s[10] == 'T' || s[10] == ' ') && s[13] == ':' && s[16] == ':'
	if !hasDate || !hasClock {
		return Value{}, false
	}
	var highest byte // of the digits; any other byte makes it more than 9
	two := func(i int) int {
		tens := s[i] - '0'
		ones := s[i+1] - '0'
		highest = max(highest, tens, ones)
		return int(tens)*10 + int(ones)
	}
	year := 100*two(0) + two(2)
	month := two(5)
	day := two(8)
	hour := two(11)
	minute := two(14)
	second := two(17)
	c := cursor{s: s, i: 19, bad: highest > 9 || year == 0}
	fraction := int64(0)
	if c.skip('.') {
		fraction = c.fraction()
	}
	v := OfMicros(LocalTime, c.midnight(year, month, day)+c.sinceMidnight(hour, minute, second, fraction))
	if c.more() {
		v.kind = Time
		v.n -= c.offset()
	}
	return v, !c.bad && !c.more()
}

// ParseClock reads a time of day, as microseconds since midnight, and its offset from UTC if it has one.
func ParseClock(text string) (micros, offset int64, zoned, ok bool) {
	c := cursor{s: strings.TrimSpace(text)}
	micros = c.clock()
	zoned = c.more()
	if zoned {
		offset = c.offset()
	}
	if !c.bad && !c.more() && c.s[2] == ':' {
		return micros, offset, zoned, true
	}
	micros, ok = parseSpelledClock(c.s)
	return micros, 0, false, ok
}

// isDate reports whether a month has that day.
func isDate(year, month, day int) bool {
	if month < 1 || month > 12 || day < 1 {
		return false
	}
	if month == 2 && day == 29 {
		return year%4 == 0 && (year%100 != 0 || year%400 == 0)
	}
	return day <= daysInMonth[month-1]
}

var daysInMonth = [...]int{31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31}

// midnight returns the microseconds from 1970 to the start of a day.
func (c *cursor) midnight(year, month, day int) int64 {
	const firstYear = -4713  // 4714 BC, in which PostgreSQL starts on 24 November
	const lastYear = 290_000 // whose microseconds still fit
	tooEarly := year < firstYear || year == firstYear && 100*month+day < 1124
	if tooEarly || year > lastYear || !isDate(year, month, day) {
		c.bad = true
		return 0
	}
	// Count from a March long ago, so that the leap day comes last and nothing is negative.
	y := uint(year + 4800)
	m := uint(month + 9)
	if month > 2 {
		m -= 12
	} else {
		y--
	}
	const daysTo1970 = 2472632
	daysToMarch := 365*y + y/4 - y/100 + y/400
	daysToMonth := (153*m + 2) / 5 // from March on, every five months have 153 days
	return (int64(daysToMarch+daysToMonth) + int64(day-1) - daysTo1970) * Day
}

func (c *cursor) clock() int64 {
	hour := c.digits(2, 2)
	second := 0
	fraction := int64(0)
	colons := c.skip(':')
	minute := c.digits(2, 2)
	hasSeconds := colons && c.skip(':') || !colons && c.atDigit()
	if hasSeconds {
		second = c.digits(2, 2)
		if c.skip('.') || c.skip(',') {
			fraction = c.fraction()
		}
	}
	return c.sinceMidnight(hour, minute, second, fraction)
}

func (c *cursor) sinceMidnight(hour, minute, second int, fraction int64) int64 {
	micros := int64((hour*60+minute)*60+second)*Second + fraction
	c.bad = c.bad || minute > 59 || second > 60 || micros > Day
	return micros
}

// fraction reads digits after the point as microseconds, and rounds as PostgreSQL does.
func (c *cursor) fraction() int64 {
	start := c.i
	n := int64(c.digits(1, 15))
	places := c.i - start
	if places <= 6 {
		return n * pow10[6-places]
	}
	seconds := float64(n) / float64(pow10[places])
	if c.atDigit() {
		for c.atDigit() {
			c.i++
		}
		seconds, _ = strconv.ParseFloat("."+c.s[start:c.i], 64)
	}
	return int64(math.RoundToEven(seconds * Second))
}

func (c *cursor) offset() int64 {
	c.skip(' ')
	if c.skip('Z') || c.skip('z') {
		return 0
	}
	if strings.HasPrefix(c.s[c.i:], "UTC") {
		c.i += len("UTC")
		return 0
	}
	sign := int64(1)
	if c.skip('-') {
		sign = -1
	} else {
		c.need('+')
	}
	hour := c.digits(2, 2)
	minute := 0
	second := 0
	if c.skip(':') || c.atDigit() {
		minute = c.digits(2, 2)
		if c.skip(':') {
			second = c.digits(2, 2)
		}
	}
	c.bad = c.bad || hour > 15 || minute > 59 || second > 59
	return sign * int64((hour*60+minute)*60+second) * Second
}
