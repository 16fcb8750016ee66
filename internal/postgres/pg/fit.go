package pg

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// ErrCannotHold is wrapped by Fit for a number that is of the right kind but that the type cannot hold.
var ErrCannotHold = errors.New("does not fit")

// Fit returns v as the type would store it, or why it does not fit. The zone is that of times without an offset.
// What it returns is what AppendBinary and AppendCopyText take.
func (t *Type) Fit(v value.Value, zone *time.Location) (value.Value, error) {
	emptyString := v.Kind() == value.String && v.Str() == ""
	standsForNull := emptyString && !t.IsText() && !t.hasEmpty
	if v.IsNull() || standsForNull {
		return value.Value{}, nil
	}
	switch t.Class {
	case Bool:
		return v.AsBool()
	case Int:
		return t.fitInt(v)
	case Numeric, Float:
		return t.fitDecimal(v)
	case Date:
		return fitTimeColumn(v, value.Date, zone)
	case Timestamp:
		return fitTimeColumn(v, value.LocalTime, zone)
	case Timestamptz:
		return fitTimeColumn(v, value.Time, zone)
	case TimeOfDay:
		return fitTimeOfDay(v, zone)
	case Bytea:
		return fitBytes(v)
	case UUID:
		return fitUUID(v)
	case JSON, JSONB:
		return t.fitJSON(v)
	case Array:
		if v.IsArray() {
			return t.fitArray(v, zone)
		}
		return t.fitLiteral(v, t.Elem.OID, zone)
	case Other:
		return t.fitOther(v, zone)
	}
	return t.fitText(v)
}

func (t *Type) cannotHold(v value.Value) error {
	return fmt.Errorf("%v %w %s", v, ErrCannotHold, t.Name)
}

func (t *Type) fitInt(v value.Value) (value.Value, error) {
	number, ok := v.AsNumber()
	if !ok {
		return v, fmt.Errorf("%v is not a number", v)
	}
	n, ok := number.Int64()
	unusedBits := 64 - 8*t.Size
	overflows := n<<unusedBits>>unusedBits != n
	if !ok || overflows {
		return v, t.cannotHold(v)
	}
	return value.OfInt(n), nil
}

var notFinite = map[string]string{
	"nan":       "NaN",
	"infinity":  "Infinity",
	"+infinity": "Infinity",
	"inf":       "Infinity",
	"-infinity": "-Infinity",
	"-inf":      "-Infinity",
}

// negativeZero is a float that no Number can stand for.
var negativeZero = value.OfString("-0")

func (t *Type) fitDecimal(v value.Value) (value.Value, error) {
	n, ok := v.AsNumber()
	switch {
	case !ok:
		name := notFinite[strings.ToLower(v.Str())]
		if name == "" {
			return v, fmt.Errorf("%v is not a number", v)
		}
		n = value.OfString(name)
		ok = name == "NaN" || t.Typmod < 0 // a numeric with a precision holds no infinity
	case t.Class == Float:
		if n.Sign() == 0 && strings.HasPrefix(v.Str(), "-") {
			return negativeZero, nil
		}
		_, ok = n.Float(8 * t.Size)
	case t.Typmod >= 0:
		precision, scale := t.precision()
		var err error
		n, err = value.Round(n, scale, value.HalfAway)
		ok = err == nil && withinDigits(n, precision-min(0, scale))
	default:
		ok = withinDigits(n, math.MaxInt)
	}
	if !ok {
		return v, t.cannotHold(v)
	}
	return n, nil
}

func withinDigits(v value.Value, most int) bool {
	if n, _, small := v.Small(); small {
		return most > 18 || n < value.Pow10(most) && n > -value.Pow10(most)
	}
	_, digits, _, err := v.Digits()
	return err == nil && len(digits) <= most
}

// fitTimeColumn is fitTime, but also takes the text of a far time.
func fitTimeColumn(v value.Value, kind value.Kind, zone *time.Location) (value.Value, error) {
	fitted, err := fitTime(v, kind, zone)
	if err == nil {
		return fitted, nil
	}
	if n, isFar := parseFarTime(kind, v.Str()); isFar {
		return farTime(kind, n), nil
	}
	return fitted, err
}

func fitTime(v value.Value, kind value.Kind, zone *time.Location) (value.Value, error) {
	v, err := v.AsTime()
	return v.To(kind, zone), err
}

func fitTimeOfDay(v value.Value, zone *time.Location) (value.Value, error) {
	micros, offset, zoned, ok := value.ParseClock(v.Str())
	switch {
	case !ok:
		t, err := v.AsTime()
		if err != nil {
			return v, err
		}
		micros = t.To(value.LocalTime, zone).Micros()
		offset = 0
		if isInfinite(micros) {
			return v, fmt.Errorf("%v has no time of day", v)
		}
		if t == value.OfMicros(value.LocalTime, value.Day) { // a time of day, counted in a unit such as local_us
			return value.OfString("24:00:00"), nil
		}
		if t.Kind() == value.LocalTime && isDurationBeyondADay(micros) {
			return v, fmt.Errorf("%v is %v from the start of 1970, which is a duration and not a time of day",
				v, time.Duration(micros)*time.Microsecond)
		}
	case !zoned && isPlainClock(v.Str()):
		return v, nil
	case !zoned && micros == value.Day:
		return value.OfString("24:00:00"), nil
	case !zoned:
	case zone != time.UTC:
		return v, fmt.Errorf("%v has an offset but no date, so it cannot be converted to %s", v, zone)
	}
	return value.OfString(time.UnixMicro(micros - offset).UTC().Format("15:04:05.999999")), nil
}

// isDurationBeyondADay recognises a MySQL TIME that is negative or over 24 hours, read in a unit such as local_us.
func isDurationBeyondADay(micros int64) bool {
	const longest = 839 * value.Day / 24
	withinADay := 0 <= micros && micros <= value.Day
	return !withinADay && -longest < micros && micros < longest
}

// isPlainClock reports whether a valid time of day is one that the server reads as it stands, such as 10:20:30.5.
func isPlainClock(text string) bool {
	colons := strings.Count(text, ":")
	return (colons == 1 || colons == 2) && strings.Trim(text, "0123456789:.") == ""
}

// fitBytes reads text in PostgreSQL's hex form as that, and takes any other text's own bytes.
func fitBytes(v value.Value) (value.Value, error) {
	if v.Kind() == value.Bytes {
		return v, nil
	}
	text := v.Text()
	if digits, ok := strings.CutPrefix(text, `\x`); ok {
		if data, err := hex.DecodeString(digits); err == nil {
			text = value.Borrow(data)
		}
	}
	return value.OfBytes(text), nil
}

// fitUUID takes the spellings that PostgreSQL takes, and gives the usual one.
func fitUUID(v value.Value) (value.Value, error) {
	s := v.Str()
	if len(s) > 2 && s[0] == '{' && s[len(s)-1] == '}' {
		s = s[1 : len(s)-1]
	}
	var id [16]byte
	ok := v.Kind() == value.String
	for i := 0; i < len(id) && ok; i += 2 {
		if i > 0 {
			s = strings.TrimPrefix(s, "-")
		}
		n, _ := hex.Decode(id[i:], []byte(s[:min(4, len(s))]))
		ok = n == 2
		s = s[2*n:]
	}
	if !ok || s != "" {
		return v, fmt.Errorf("%v is not a UUID", v)
	}
	var text [36]byte
	if canonical := appendUUID(text[:0], id[:]); string(canonical) != v.Str() {
		return value.OfString(string(canonical)), nil
	}
	return v, nil
}

func appendUUID(dst, id []byte) []byte {
	for _, part := range [...][]byte{id[:4], id[4:6], id[6:8], id[8:10]} {
		dst = append(hex.AppendEncode(dst, part), '-')
	}
	return hex.AppendEncode(dst, id[10:])
}

func (t *Type) fitJSON(v value.Value) (value.Value, error) {
	raw := v.Str()
	if v.Kind() != value.JSON {
		raw = value.Borrow(v.AppendJSON(nil))
	}
	if !utf8.ValidString(raw) || t.Class == JSONB && jsonscan.HasUnstorableEscape(raw) {
		return v, unstorable(v)
	}
	return value.OfRawJSON(raw), nil
}

func unstorable(v value.Value) error {
	return fmt.Errorf("%v holds a NUL or broken UTF-8, which PostgreSQL cannot store", v)
}

func (t *Type) fitText(v value.Value) (value.Value, error) {
	text := v.Text()
	if !value.Storable(text) {
		return v, unstorable(v)
	}
	limited := t.IsText() && t.Typmod >= 0
	most := int(t.Typmod - typmodHeader)
	if limited && len(text) > most {
		// The server cuts spaces that do not fit, and nothing else.
		if length := utf8.RuneCountInString(strings.TrimRight(text, " ")); length > most {
			return v, fmt.Errorf("%v has %d characters, too many for %s", v, length, t.Name)
		}
	}
	return value.OfString(text), nil
}
