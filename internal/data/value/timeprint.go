package value

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A TimePrinter writes times in a unit of `times`, or by a strftime pattern.
type TimePrinter struct {
	unit  timeUnit
	parts []printPart
}

// A printPart appends some text for a time, whose location has the offset and the zone's abbreviation.
type printPart func(dst []byte, t time.Time) []byte

// A numberDirective writes a number, padded to a width.
type numberDirective struct {
	width int
	pad   byte
	of    func(time.Time) int
}

var numberDirectives = map[string]numberDirective{
	"Y": {4, '0', func(t time.Time) int { return yearOfEra(t.Year()) }},
	"y": {2, '0', func(t time.Time) int { return yearOfEra(t.Year()) % 100 }},
	"C": {2, '0', func(t time.Time) int { return yearOfEra(t.Year()) / 100 }},
	"G": {4, '0', isoYear},
	"g": {2, '0', func(t time.Time) int { return isoYear(t) % 100 }},
	"q": {1, '0', func(t time.Time) int { return (int(t.Month()) + 2) / 3 }},
	"m": {2, '0', func(t time.Time) int { return int(t.Month()) }},
	"V": {2, '0', isoWeek},
	"U": {2, '0', func(t time.Time) int { return (t.YearDay() + 6 - int(t.Weekday())) / 7 }},
	"W": {2, '0', func(t time.Time) int { return (t.YearDay() + 7 - isoWeekday(t)) / 7 }},
	"j": {3, '0', time.Time.YearDay},
	"d": {2, '0', time.Time.Day},
	"e": {2, ' ', time.Time.Day},
	"u": {1, '0', isoWeekday},
	"w": {1, '0', func(t time.Time) int { return int(t.Weekday()) }},
	"H": {2, '0', time.Time.Hour},
	"k": {2, ' ', time.Time.Hour},
	"I": {2, '0', hourOf12},
	"l": {2, ' ', hourOf12},
	"M": {2, '0', time.Time.Minute},
	"S": {2, '0', time.Time.Second},

	"f":  {6, '0', func(t time.Time) int { return t.Nanosecond() / 1e3 }},
	"3f": {3, '0', func(t time.Time) int { return t.Nanosecond() / 1e6 }},
	"6f": {6, '0', func(t time.Time) int { return t.Nanosecond() / 1e3 }},
	"9f": {9, '0', time.Time.Nanosecond},
	"s":  {1, '0', func(t time.Time) int { return int(t.Unix()) }},
}

// layoutDirectives are those for which Go has a layout.
var layoutDirectives = map[string]string{
	"a": "Mon", "A": "Monday", "b": "Jan", "h": "Jan", "B": "January", "p": "PM", "P": "pm",
	"z": "-0700", ":z": "-07:00", "Z": "MST", "n": "\n", "t": "\t", "%": "%",
}

// compoundDirectives stand for others, as in the C locale.
var compoundDirectives = map[string]string{
	"F": "%Y-%m-%d", "T": "%H:%M:%S", "X": "%H:%M:%S", "R": "%H:%M", "D": "%m/%d/%y", "x": "%m/%d/%y",
	"r": "%I:%M:%S %p", "c": "%a %b %e %H:%M:%S %Y",
}

// yearOfEra counts as to_char does: the year before 1 is 1 BC.
func yearOfEra(year int) int { return max(year, 1-year) }

func isoYear(t time.Time) int {
	year, _ := t.ISOWeek()
	return yearOfEra(year)
}

func isoWeek(t time.Time) int {
	_, week := t.ISOWeek()
	return week
}

func isoWeekday(t time.Time) int { return (int(t.Weekday())+6)%7 + 1 }

func hourOf12(t time.Time) int { return (t.Hour()+11)%12 + 1 }

// patternToken matches plain text, or a directive with its flag for padding.
var patternToken = regexp.MustCompile(`(?s)[^%]+|%([-_0]?)([369]f|:z|.?)`)

// ParseTimePrinter reads a unit or a strftime pattern.
func ParseTimePrinter(format string) (*TimePrinter, error) {
	if unit, ok := timeUnits[format]; ok {
		return &TimePrinter{unit: unit}, nil
	}
	const longest = 1024
	if !strings.Contains(format, "%") || len(format) > longest {
		return nil, fmt.Errorf(`%v is not a time format; use a unit such as epoch_ms, or a pattern of up to 1 KiB `+
			`such as "%%Y-%%m-%%d %%H:%%M:%%S"`, OfString(format))
	}
	p := &TimePrinter{}
	return p, p.add(format)
}

func (p *TimePrinter) add(pattern string) error {
	for _, token := range patternToken.FindAllStringSubmatch(pattern, -1) {
		text := token[0]
		flag := token[1]
		name := token[2]
		number, isNumber := numberDirectives[name]
		layout, isLayout := layoutDirectives[name]
		compound, isCompound := compoundDirectives[name]
		switch {
		case text[0] != '%':
			p.parts = append(p.parts, func(dst []byte, _ time.Time) []byte { return append(dst, text...) })
		case isNumber:
			p.parts = append(p.parts, number.with(flag).append)
		case isLayout && flag == "":
			p.parts = append(p.parts, func(dst []byte, t time.Time) []byte { return t.AppendFormat(dst, layout) })
		case isCompound && flag == "":
			_ = p.add(compound) // its directives are known
		default:
			const known = "%Y %y %C %G %g %q %m %b %B %V %U %W %j %d %e %a %A %u %w %H %k %I %l %p %P %M %S %f %3f " +
				"%s %z %:z %Z %F %T %R %D %r %c %x %X %n %t %%"
			return fmt.Errorf("%q is an unknown directive; these are known: %s", text, known)
		}
	}
	return nil
}

func (d numberDirective) with(flag string) numberDirective {
	switch flag {
	case "-":
		d.width = 0
	case "_":
		d.pad = ' '
	case "0":
		d.pad = '0'
	}
	return d
}

func (d numberDirective) append(dst []byte, t time.Time) []byte {
	var buffer [20]byte
	digits := strconv.AppendInt(buffer[:0], int64(d.of(t)), 10)
	for range d.width - len(digits) {
		dst = append(dst, d.pad)
	}
	return append(dst, digits...)
}

// Counts reports whether Print gives numbers, and not text.
func (p *TimePrinter) Counts() bool { return p.unit.kind != Null }

// Print writes a time as it is on the wall clock of zone. An infinite one gives null, as in to_char.
func (p *TimePrinter) Print(v Value, zone *time.Location) (Value, error) {
	if v.n == Infinity || v.n == NegInfinity {
		return Value{}, nil
	}
	if p.Counts() {
		return p.count(v.To(p.unit.kind, zone).n)
	}
	instant := v.To(Time, zone).n
	t := time.UnixMicro(instant).In(zone)
	name, seconds := t.Zone()
	if offset := int((v.To(LocalTime, zone).n - instant) / Second); offset != seconds {
		t = t.In(time.FixedZone(name, offset)) // a wall time that the clocks skip is still written as it is
	}
	text := make([]byte, 0, 32)
	for _, part := range p.parts {
		text = part(text, t)
	}
	return OfString(Borrow(text)), nil
}

// count gives whole units, rounded down.
func (p *TimePrinter) count(micros int64) (Value, error) {
	unit, whole := p.unit.micros.Int64()
	if !whole {
		return Mul(OfInt(micros), OfInt(1000))
	}
	return OfInt((micros - (micros%unit+unit)%unit) / unit), nil
}

// SQLText returns a time as PostgreSQL casts it to text in a session whose time zone is zone.
func (v Value) SQLText(zone *time.Location) string {
	if v.n == Infinity || v.n == NegInfinity {
		return v.Text()
	}
	wall := v
	if v.kind == Time {
		wall = v.To(LocalTime, zone)
	}
	text, bc := strings.CutSuffix(strings.Replace(wall.Text(), "T", " ", 1), " BC")
	if v.kind == Time {
		offset := time.UnixMicro(v.n).In(zone).Format("-07:00:00")
		text += strings.TrimSuffix(strings.TrimSuffix(offset, ":00"), ":00")
	}
	if bc {
		text += " BC"
	}
	return text
}
