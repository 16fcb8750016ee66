package value

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// A TimeFormat reads the times of a field that is listed under `times`. It is immutable, so goroutines may share it.
type TimeFormat struct {
	name    string
	unit    timeUnit       // of a format for numbers
	pattern string         // else: strftime, with its shorthands written out
	zone    *time.Location // says what the abbreviations of %Z mean
}

// In returns the format for a stream whose `timezone` is zone.
func (f *TimeFormat) In(zone *time.Location) *TimeFormat {
	zoned := *f
	zoned.zone = zone
	return &zoned
}

var shorthands = strings.NewReplacer(
	"%%", "%%", // so that its second % starts no shorthand
	"%F", "%Y-%m-%d",
	"%T", "%H:%M:%S",
	"%R", "%H:%M",
	"%e", "%d",
	"%h", "%b",
	"%D", "%m/%d/%y",
	"%x", "%m/%d/%y",
	"%X", "%H:%M:%S",
	"%r", "%I:%M:%S %p",
	"%c", "%a %b %d %H:%M:%S %Y",
	"%k", "%H",
	"%l", "%I",
	"%P", "%p",
	"%:z", "%z",
	"%n", "\n",
	"%t", "\t",
	"%3f", "%f", "%6f", "%f", "%9f", "%f",
	"%-d", "%d", "%-m", "%m", "%-j", "%j", "%-H", "%H", "%-I", "%I", "%-M", "%M", "%-S", "%S",
)

// ParseTimeFormat reads a unit or a strftime pattern.
func ParseTimeFormat(format string) (*TimeFormat, error) {
	if unit, ok := timeUnits[format]; ok {
		return &TimeFormat{name: format, unit: unit}, nil
	}
	if format == "%s" {
		return &TimeFormat{name: format, unit: timeUnits["epoch_s"]}, nil
	}
	if !strings.Contains(format, "%") {
		return nil, fmt.Errorf(`%q is not a time format; use epoch_s, epoch_ms, epoch_us, epoch_ns, epoch_days, `+
			`local_s, local_ms, local_us, local_ns or a pattern such as "%%d/%%m/%%Y %%H:%%M"`, format)
	}
	f := &TimeFormat{name: format, pattern: shorthands.Replace(format), zone: time.UTC}
	if err := f.checkPattern(); err != nil {
		return nil, err
	}
	return f, nil
}

// checkPattern makes sure that the directives are known, give a whole date, and give no part twice.
func (f *TimeFormat) checkPattern() error {
	seen := ""
	for i := 0; i < len(f.pattern); i++ {
		if f.pattern[i] != '%' {
			continue
		}
		i++
		if i == len(f.pattern) || strings.IndexByte("YymbBdjaAHIpMSfzZ%", f.pattern[i]) < 0 {
			const known = "%Y %y %m %b %B %d %e %j %a %A %H %I %p %M %S %f %z %Z %F %T %R %D %r %c %%"
			return fmt.Errorf("%q has an unknown directive; these are known: %s", f.name, known)
		}
		seen += f.pattern[i : i+1]
	}
	has := func(directives string) bool { return strings.ContainsAny(seen, directives) }
	hasDay := has("j") || has("mbB") && has("d")
	if !has("Yy") || !hasDay {
		return fmt.Errorf("%q does not give a year, a month and a day", f.name)
	}
	for _, part := range []string{"Yy", "mbBj", "dj", "HI", "p", "M", "S", "f", "z", "Z"} {
		if strings.IndexAny(seen, part) != strings.LastIndexAny(seen, part) {
			return fmt.Errorf("%q gives a part of the time twice", f.name)
		}
	}
	if has("I") != has("p") {
		return errors.New("%I (the hour from 1 to 12) and %p (AM or PM) need each other")
	}
	return nil
}

// Read returns the time that v spells, or for an array the array of its times. Null and the empty string give null.
func (f *TimeFormat) Read(v Value) (Value, error) {
	switch {
	case v.kind == Null || v.IsTime():
		return v, nil
	case v.kind == String && v.s == "":
		return Value{}, nil
	case v.IsArray() && !f.startsLikeArray():
		times, err := f.appendArray(nil, v.s)
		if err != nil {
			return Value{}, err
		}
		return OfRawJSON(Borrow(times)), nil
	case f.unit.kind == LocalTime && spellsTime(v):
		return v, nil // a schema has made a time of day text, and the unit is for the messages without one
	case f.pattern == "":
		return f.readCount(v)
	}
	return f.readPattern(v)
}

func (f *TimeFormat) mismatch(v Value) error {
	return fmt.Errorf("%v is not a time in the format %q", v, f.name)
}

// startsLikeArray reports whether the pattern reads an array as one time. "[%Y,%m,%d]" reads Jackson's dates.
func (f *TimeFormat) startsLikeArray() bool { return strings.HasPrefix(f.pattern, "[") }

// spellsTime reports whether v is text in ISO 8601 that cannot be a number: a time, or a time of day.
func spellsTime(v Value) bool {
	if v.kind != String {
		return false
	}
	_, isTime := ParseTime(v.s)
	_, _, _, isClock := ParseClock(v.s)
	return isTime || isClock
}

func (f *TimeFormat) appendArray(dst []byte, array string) (_ []byte, err error) {
	dst = append(dst, '[')
	start := len(dst)
	for raw := range jsonscan.Elements(array) {
		if len(dst) > start {
			dst = append(dst, ',')
		}
		element := OfJSON(raw)
		converted := f.pattern == "" && spellsTime(element) // by a schema: an array holds its times as text
		if !converted {
			if element, err = f.Read(element); err != nil {
				return nil, err
			}
		}
		dst = element.AppendJSON(dst)
		if len(dst) > maxTimesArray {
			return nil, errors.New("the array of times would be longer than 16 MiB")
		}
	}
	return append(dst, ']'), nil
}

// maxTimesArray is the size of the largest message. A time's text may be many times as long as its number.
const maxTimesArray = 16 << 20

// timeParts are what a pattern's directives have read.
type timeParts struct {
	year, month, day, yearDay, hour, minute, second int
	fraction, offset                                int64
	kind                                            Kind
	zoneName                                        string
}

func (f *TimeFormat) readPattern(v Value) (Value, error) {
	c := cursor{s: strings.TrimSpace(v.Text())}
	p := timeParts{month: 1, day: 1, yearDay: 1, kind: Date}
	for i := 0; i < len(f.pattern) && !c.bad; i++ {
		switch f.pattern[i] {
		case '%':
			i++
			p.read(&c, f.pattern[i])
		case ' ':
			c.need(' ')
			for c.skip(' ') {
				continue
			}
		default:
			c.need(f.pattern[i])
		}
	}
	day := c.midnight(p.year, p.month, p.day) + int64(p.yearDay-1)*Day
	ok := p.year > 0 && p.yearDay > 0 && day <= c.midnight(p.year, 12, 31)
	micros := day + c.sinceMidnight(p.hour, p.minute, p.second, p.fraction) - p.offset
	if !ok || c.bad || c.more() {
		return Value{}, f.mismatch(v)
	}
	if p.zoneName == "" || p.kind != LocalTime { // beside an offset, the name adds nothing
		return OfMicros(p.kind, micros), nil
	}
	offset, ok := f.offsetOf(micros, p.zoneName)
	if !ok {
		return Value{}, fmt.Errorf("%v has a zone that is not known, nor one of %s at that time; set `timezone`", v, f.zone)
	}
	return OfMicros(Time, micros-offset), nil
}

// offsetOf reads the name of %Z: as the stream's zone uses it, or else if it has one meaning.
func (f *TimeFormat) offsetOf(wall int64, name string) (int64, bool) {
	if offset, ok := offsetByAbbreviation(wall, f.zone, name); ok {
		return offset, true
	}
	zone := zoneSpelling{name: name}
	offset, err := zone.offsetOf(wall, false)
	return offset, err == nil
}

func (p *timeParts) read(c *cursor, directive byte) {
	if p.kind == Date && strings.IndexByte("HIMSf", directive) >= 0 {
		p.kind = LocalTime
	}
	switch directive {
	case 'Y':
		p.year = c.digits(4, 4)
	case 'y': // as POSIX has it: 69 is 1969 and 68 is 2068
		p.year = 1969 + (c.digits(2, 2)+31)%100
	case 'm':
		p.month = c.digits(1, 2)
	case 'b', 'B':
		p.month = 1 + c.name(monthNames[:]...)
	case 'd':
		p.day = c.digits(1, 2)
	case 'j':
		p.yearDay = c.digits(1, 3)
	case 'a', 'A':
		c.name(weekdayNames[:]...)
	case 'H':
		p.hour = c.digits(1, 2)
	case 'I':
		hour := c.digits(1, 2)
		c.bad = c.bad || hour < 1 || hour > 12
		p.hour += hour % 12
	case 'p':
		p.hour += 12 * c.name("AM", "PM")
	case 'M':
		p.minute = c.digits(1, 2)
	case 'S':
		p.second = c.digits(1, 2)
	case 'f':
		p.fraction = c.fraction()
	case 'z':
		p.offset = c.offset()
		p.kind = Time
	case 'Z':
		p.zoneName = c.zoneName()
		c.bad = c.bad || p.zoneName == ""
	default:
		c.need(directive)
	}
}

// name reads one of the names, or its first three letters, in either case, and returns its index.
func (c *cursor) name(names ...string) int {
	for i, full := range names {
		for _, name := range [...]string{full, full[:min(3, len(full))]} {
			if end := c.i + len(name); end <= len(c.s) && strings.EqualFold(c.s[c.i:end], name) {
				c.i = end
				return i
			}
		}
	}
	c.bad = true
	return 0
}
