package value

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// A TimeFormat reads the times of a field that is listed under `times`. It is immutable, so goroutines may share it.
type TimeFormat struct {
	name    string
	unit    Value  // microseconds in one unit of an epoch format
	pattern string // else: strftime, with its shorthands written out
}

var epochUnits = map[string]Value{
	"epoch_s":    OfInt(Second),
	"epoch_ms":   OfInt(1000),
	"epoch_us":   OfInt(1),
	"epoch_ns":   Decimal(1, 3),
	"epoch_days": OfInt(Day),
}

var shorthands = strings.NewReplacer(
	"%%", "%%", // so that its second % starts no shorthand
	"%F", "%Y-%m-%d",
	"%T", "%H:%M:%S",
	"%R", "%H:%M",
	"%e", "%d",
	"%h", "%b",
)

// ParseTimeFormat reads an epoch unit or a strftime pattern.
func ParseTimeFormat(format string) (*TimeFormat, error) {
	if unit, ok := epochUnits[format]; ok {
		return &TimeFormat{name: format, unit: unit}, nil
	}
	if !strings.Contains(format, "%") {
		return nil, fmt.Errorf(`%q is not a time format; use epoch_s, epoch_ms, epoch_us, epoch_ns, epoch_days `+
			`or a pattern such as "%%d/%%m/%%Y %%H:%%M"`, format)
	}
	f := &TimeFormat{name: format, pattern: shorthands.Replace(format)}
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
		if i == len(f.pattern) || strings.IndexByte("YymbBdjaAHIpMSfz%", f.pattern[i]) < 0 {
			const known = "%Y %y %m %b %B %d %e %j %a %A %H %I %p %M %S %f %z %F %T %R %%"
			return fmt.Errorf("%q has an unknown directive; these are known: %s", f.name, known)
		}
		seen += f.pattern[i : i+1]
	}
	has := func(directives string) bool { return strings.ContainsAny(seen, directives) }
	hasDay := has("j") || has("mbB") && has("d")
	if !has("Yy") || !hasDay {
		return fmt.Errorf("%q does not give a year, a month and a day", f.name)
	}
	for _, part := range []string{"Yy", "mbBj", "dj", "HI", "p", "M", "S", "f", "z"} {
		if strings.IndexAny(seen, part) != strings.LastIndexAny(seen, part) {
			return fmt.Errorf("%q gives a part of the time twice", f.name)
		}
	}
	if has("I") != has("p") {
		return errors.New("%I (the hour from 1 to 12) and %p (AM or PM) need each other")
	}
	return nil
}

// Read returns the time that v spells. Null and the empty string give null.
func (f *TimeFormat) Read(v Value) (Value, error) {
	if v.kind == Null || v.IsTime() {
		return v, nil
	}
	if v.kind == String && v.s == "" {
		return Value{}, nil
	}
	read := f.readPattern
	if f.pattern == "" {
		read = f.readEpoch
	}
	t, ok := read(v)
	if !ok {
		return Value{}, fmt.Errorf("%v is not a time in the format %q", v, f.name)
	}
	return t, nil
}

func (f *TimeFormat) readEpoch(v Value) (Value, bool) {
	// The years 1 to 9999. A time beyond them is in another unit.
	const first, last = -62135596800 * Second, 253402300800*Second - 1
	v, ok := v.AsNumber()
	if !ok {
		return v, false
	}
	v, errMul := Mul(v, f.unit)
	v, errRound := Round(v, 0, HalfAway)
	micros, fits := v.Int64()
	computed := errMul == nil && errRound == nil && fits
	ok = computed && micros >= first && micros <= last
	if f.unit.n == Day {
		return OfMicros(Date, micros), ok && micros%Day == 0
	}
	return OfMicros(Time, micros), ok
}

// timeParts are what a pattern's directives have read.
type timeParts struct {
	year, month, day, yearDay, hour, minute, second int
	fraction, offset                                int64
	kind                                            Kind
}

func (f *TimeFormat) readPattern(v Value) (Value, bool) {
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
	return OfMicros(p.kind, micros), ok && !c.bad && !c.more()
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
		p.month = 1 + c.name(12, func(i int) string { return time.Month(i + 1).String() })
	case 'd':
		p.day = c.digits(1, 2)
	case 'j':
		p.yearDay = c.digits(1, 3)
	case 'a', 'A':
		c.name(7, func(i int) string { return time.Weekday(i).String() })
	case 'H':
		p.hour = c.digits(1, 2)
	case 'I':
		hour := c.digits(1, 2)
		c.bad = c.bad || hour < 1 || hour > 12
		p.hour += hour % 12
	case 'p':
		p.hour += 12 * c.name(2, func(i int) string { return [...]string{"AM", "PM"}[i] })
	case 'M':
		p.minute = c.digits(1, 2)
	case 'S':
		p.second = c.digits(1, 2)
	case 'f':
		p.fraction = c.fraction()
	case 'z':
		p.offset = c.offset()
		p.kind = Time
	default:
		c.need(directive)
	}
}

// name reads one of count names, or its first three letters, in either case, and returns its index.
func (c *cursor) name(count int, nameOf func(int) string) int {
	for i := range count {
		full := nameOf(i)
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
