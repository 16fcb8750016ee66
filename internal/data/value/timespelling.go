package value

import (
	"errors"
	"strings"
	"time"
)

// This file reads the spellings of a time other than ISO 8601's usual ones. It takes the parts in any order, but only
// where the form of each says what it is: a year has four digits, a month has a name unless the year leads, and a clock
// has colons. So no reading depends on a value: 13/04/2026 is refused just as 03/04/2026 is.

// Why a text is no time. Each ends a sentence that begins with the text.
var (
	errSpelling = errors.New("is not a time that can be read in one way only; give the field's format under `times`")
	errWeekday  = errors.New("has a weekday that contradicts its date; a format under `times` ignores it")
	errOffset   = errors.New("has an offset that contradicts its zone; a format with %z under `times` goes by it")
	errZone     = errors.New("has a zone that is unknown or has several meanings; " +
		"set `timezone`, and give the field a format with %Z under `times`")
)

// A spelling is the parts of a time that have been read so far.
type spelling struct {
	cursor
	year, month, day int // month and day are 0 until they are read
	hasYear, bc      bool
	weekday          int // from 1 for Sunday; 0 for none

	hour, minute, second int
	micros               int64
	hasClock             bool

	zone zoneSpelling

	dayLeads   bool // it is day, month's name and year, as in RFC 2822
	twelveHour bool // RFC 2822 has no AM or PM
}

// parseSpelling reads a time in any spelling that has one meaning. It does not allocate.
func parseSpelling(text string) (Value, error) {
	const shortest, longest = len("-infinity") - 1, 160
	text = strings.TrimSpace(text)
	if len(text) < shortest || len(text) > longest {
		return Value{}, errSpelling
	}
	if v, ok := parseWholeSpelling(text); ok {
		return v, nil
	}
	if text[0] == '[' && text[len(text)-1] == ']' { // as in a web server's log
		text = text[1 : len(text)-1]
	}
	p := spelling{cursor: cursor{s: text}}
	for p.skipSpace(); p.more() && !p.bad; p.skipSpace() {
		p.readPart()
	}
	return p.time()
}

// parseWholeSpelling reads the spellings that have no parts: the infinities, and /Date(1772619630000+0100)/ of .NET.
func parseWholeSpelling(text string) (Value, bool) {
	switch {
	case strings.EqualFold(strings.TrimPrefix(text, "+"), "infinity"):
		return OfMicros(Time, Infinity), true
	case strings.EqualFold(text, "-infinity"):
		return OfMicros(Time, NegInfinity), true
	case !strings.HasPrefix(text, "/Date("):
		return Value{}, false
	}
	c := cursor{s: text, i: len("/Date(")}
	negative := c.skip('-')
	micros := int64(c.digits(1, 15)) * 1000
	if negative {
		micros = -micros
	}
	if c.at('+') || c.at('-') {
		c.offset() // the writer's; the number is in UTC all the same
	}
	return OfMicros(Time, micros), !c.bad && c.s[c.i:] == ")/" && InRange(micros)
}

func (p *spelling) hasDate() bool { return p.hasYear && p.month != 0 && p.day != 0 }

func (p *spelling) readPart() {
	signed := p.at('+') || p.at('-')
	switch {
	case p.atDigit():
		p.readNumber()
	case p.atLetter():
		p.readWord()
	case signed && p.i == 0:
		p.readSignedDate()
	case !p.hasClock && p.skipText("- "):
	case signed && (p.hasClock || p.hasDate()):
		p.zone.readOffset(&p.cursor)
	case p.at('['):
		p.zone.readBrackets(&p.cursor)
	case p.at('('):
		p.zone.readComment(&p.cursor)
	default:
		p.need(',')
	}
}

func (p *spelling) readNumber() {
	length := p.countDigits()
	next := p.peek(length)
	startsDate := !p.hasYear && p.month == 0 && p.day == 0
	yearLeads := startsDate && length == 4 && strings.IndexByte("-/.:", next) >= 0
	numbersFollow := isDigit(p.peek(5)) || next == '-' && p.peek(5) == 'W'
	switch {
	case yearLeads && numbersFollow:
		p.setYear(p.digits(4, 4))
		p.readAfterYear()
	case startsDate && length == 8 && p.i+length < len(p.s):
		p.readBasicDate()
	case length <= 2 && (next == ':' || p.hasDate()):
		p.readClock()
	case length <= 2:
		p.readDay()
	default:
		p.setYear(p.digits(4, 4))
		p.bad = p.bad || p.atDigit()
		p.endDatePart()
	}
}

func (p *spelling) setYear(year int) {
	p.bad = p.bad || p.hasYear || year == 0
	p.year = year
	p.hasYear = true
}

// readSignedDate reads ISO 8601's expanded years, in which 0 is 1 BC.
func (p *spelling) readSignedDate() {
	negative := p.at('-')
	p.i++
	p.year = p.digits(4, 6)
	p.hasYear = true
	if negative {
		p.year = -p.year
	}
	p.bad = p.bad || !p.at('-')
	if !p.bad {
		p.readAfterYear()
	}
}

// readAfterYear reads the rest of 2026/3/4, 2026-063 or 2026-W10-3.
func (p *spelling) readAfterYear() {
	separator := p.s[p.i]
	p.i++
	switch {
	case p.skip('W'):
		p.readWeekDate()
	case separator == '-' && p.countDigits() == 3:
		p.setDayOfYear(p.digits(3, 3))
	default:
		p.month = p.digits(1, 2)
		p.need(separator)
		p.day = p.digits(1, 2)
	}
	p.bad = p.bad || p.atDigit() || !p.hasDate()
	p.endDatePart()
}

func (p *spelling) setDayOfYear(day int) {
	date := time.Date(p.year, time.January, day, 0, 0, 0, 0, time.UTC)
	p.bad = p.bad || date.Year() != p.year
	p.month = int(date.Month())
	p.day = date.Day()
}

func (p *spelling) readWeekDate() {
	week := p.digits(2, 2)
	p.need('-')
	day := p.digits(1, 1)
	inFirstWeek := time.Date(p.year, time.January, 4, 0, 0, 0, 0, time.UTC)
	sinceMonday := (int(inFirstWeek.Weekday()) + 6) % 7
	date := inFirstWeek.AddDate(0, 0, 7*(week-1)+day-1-sinceMonday)
	_, itsWeek := date.ISOWeek()
	p.bad = p.bad || itsWeek != week
	p.year = date.Year()
	p.month = int(date.Month())
	p.day = date.Day()
}

// readBasicDate reads 20260304, which only a clock after it tells from a number.
func (p *spelling) readBasicDate() {
	p.setYear(p.digits(4, 4))
	p.month = p.digits(2, 2)
	p.day = p.digits(2, 2)
	if !p.skip('T') {
		p.need(' ')
	}
	p.readISOClock()
}

func (p *spelling) readDay() {
	p.bad = p.bad || p.day != 0
	p.dayLeads = p.month == 0 && !p.hasYear
	p.day = p.digits(1, 2)
	p.bad = p.bad || p.day == 0
	for _, suffix := range [...]string{"st", "nd", "rd", "th"} {
		if p.skipWord(suffix) {
			break
		}
	}
	p.endDatePart()
}

// endDatePart skips what joins a year, a month or a day to the next part.
func (p *spelling) endDatePart() {
	switch {
	case !p.hasDate():
		_ = p.skip('-') || p.skip('/') || p.skip('.')
	case p.hasClock || !isDigit(p.peek(1)):
	case p.skip('T') || p.skip('t'):
		p.readISOClock()
	case p.skip(':') || p.skip('_'):
		p.readClock()
	case p.skip('-'): // Db2's 2026-03-04-10.20.30. In 2026-03-04-05:00 the rest may be a clock or an offset.
		p.bad = p.bad || p.peek(2) != '.'
		p.readClock()
	}
}

// readISOClock reads a clock that may also be 102030 or 1020, or after a T an hour alone.
func (p *spelling) readISOClock() {
	length := p.countDigits()
	hourAlone := length == 2 && p.s[p.i-1] == 'T' && strings.IndexByte(":.,", p.peek(2)) < 0
	if length != 4 && length != 6 && !hourAlone {
		p.readClock()
		return
	}
	p.bad = p.bad || p.hasClock
	p.hasClock = true
	p.hour = p.digits(2, 2)
	p.minute = p.digits(0, 2)
	p.second = p.digits(0, 2)
	if length == 6 {
		p.readFraction()
	}
}

// readClock reads 9:05, 10:20:30.5, 10.20.30 or 10, and AM or PM. An hour alone needs one of these.
func (p *spelling) readClock() {
	p.bad = p.bad || p.hasClock
	p.hasClock = true
	p.hour = p.digits(1, 2)
	separator := p.peek(0)
	complete := false
	if p.skip(':') || p.skip('.') {
		p.minute = p.digits(2, 2)
		complete = separator == ':' // 10.50 may be ten and a half
		if p.skip(separator) {
			p.second = p.digits(2, 2)
			p.readFraction()
			complete = true
		}
	}
	p.bad = p.bad || p.atDigit()
	p.skipSpace()
	afternoon := p.skipWord("pm") || p.skipWord("p.m.")
	if afternoon || p.skipWord("am") || p.skipWord("a.m.") {
		complete = p.hour >= 1 && p.hour <= 12
		p.hour %= 12
		p.twelveHour = true
	}
	if afternoon {
		p.hour += 12
	}
	p.bad = p.bad || !complete
}

func (p *spelling) readFraction() {
	if !isDigit(p.peek(1)) {
		return
	}
	switch {
	case p.skip('.'), p.hasDate() && p.skip(','): // before the date is whole, a comma may lead to the year
		p.micros = p.fraction()
	case p.skip(':'): // SQL Server's milliseconds
		p.micros = int64(p.digits(3, 3)) * 1000
	}
}

func (p *spelling) readWord() {
	start := p.i
	for p.atLetter() {
		p.i++
	}
	word := p.s[start:p.i]
	if month := indexOfName(monthNames[:], word); month >= 0 {
		p.bad = p.bad || p.month != 0
		p.month = month + 1
		p.endDatePart()
		return
	}
	if weekday := indexOfName(weekdayNames[:], word); weekday >= 0 {
		p.bad = p.bad || p.weekday != 0
		p.weekday = weekday + 1
		p.skip('.')
		return
	}
	switch {
	case word == "at" && !p.hasClock, word == "of" && p.day != 0 && p.month == 0:
	case word == "AD" || word == "BC":
		p.bad = p.bad || !p.hasDate() || p.bc || p.year < 1
		p.bc = word == "BC"
	case word == "m" && p.zone.hasOffset && p.skip('='): // Go's monotonic clock
		_, isNumber := ParseNumber(strings.TrimPrefix(p.s[p.i:], "+"))
		p.bad = p.bad || !isNumber
		p.i = len(p.s)
	case p.hasClock || p.hasDate():
		p.i = start
		p.zone.readName(&p.cursor, !p.hasYear)
	default:
		p.bad = true
	}
}

var (
	monthNames = [...]string{"January", "February", "March", "April", "May", "June",
		"July", "August", "September", "October", "November", "December"}
	weekdayNames = [...]string{"Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"}
)

// indexOfName finds the name that starts with a word of three letters or more, in either case. Else it returns -1.
func indexOfName(names []string, word string) int {
	if len(word) < 3 {
		return -1
	}
	for i, name := range names {
		if word[0]|0x20 == name[0]|0x20 && len(word) <= len(name) && strings.EqualFold(name[:len(word)], word) {
			return i
		}
	}
	return -1
}

// time puts the parts together, and checks them against each other.
func (p *spelling) time() (Value, error) {
	if p.bc {
		p.year = 1 - p.year
	}
	midnight := p.midnight(p.year, p.month, p.day)
	wall := midnight + p.sinceMidnight(p.hour, p.minute, p.second, p.micros)
	if p.bad || !p.hasDate() {
		return Value{}, errSpelling
	}
	if p.weekday != 0 && p.weekday != int(time.UnixMicro(midnight).UTC().Weekday())+1 {
		return Value{}, errWeekday
	}
	v := OfMicros(Date, wall)
	if p.hasClock {
		v.kind = LocalTime
	}
	if !p.zone.isGiven() {
		return v, nil
	}
	offset, err := p.zone.offsetOf(wall, p.dayLeads && !p.twelveHour)
	if err != nil {
		return Value{}, err
	}
	return v.withOffset(offset).resolved(), nil
}

// parseSpelledClock reads a time of day such as 9:05 or 3:20:00 PM.
func parseSpelledClock(text string) (micros int64, ok bool) {
	p := spelling{cursor: cursor{s: text}}
	p.readClock()
	micros = p.sinceMidnight(p.hour, p.minute, p.second, p.micros)
	return micros, !p.bad && !p.more()
}
