// Package logical turns the integers, bytes and strings of a format into the decimals, dates and times
// that its schema says they are.
//
// Functions that have to spell a value append to a buffer of the caller's, into which the value points.
package logical

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// Unavailable is what Debezium writes in place of a large value that an update did not change.
const Unavailable = "__debezium_unavailable_value"

// VariableScaleDecimal is the name of Debezium's record of a scale and a value, for a numeric without a scale.
const VariableScaleDecimal = "io.debezium.data.VariableScaleDecimal"

// JSONNull spells a JSON column's null within an array or a record, where a bare null is SQL's. Both are valid JSON
// and mean the same there, but an array of json holds both.
const JSONNull = "null "

// AppendPart appends a converted value as a part of an array or a record.
func AppendPart(dst []byte, v value.Value) []byte {
	if v.Kind() == value.JSON && v.Str() == "null" {
		return append(dst, JSONNull...)
	}
	return v.AppendJSON(dst)
}

type kind uint8

const (
	plain kind = iota
	decimal
	date
	timeOfDay
	instant
	wallClock
	zonedText
	localText // a date or timestamp, with a Z that stands for no zone
	clockText // a time of day, likewise
	duration
	interval
	uuid
	jsonText
)

// The units of a time, in nanoseconds.
const (
	nanos  = 1
	micros = 1000
	millis = 1000_000
)

// A Type is a logical type. The zero Type leaves values as they are.
type Type struct {
	kind  kind
	param int64 // a decimal's scale, or a time's unit
}

// Named returns the type that Avro, Kafka Connect or Debezium calls name, and the zero Type for any
// other name. The scale is that of a decimal.
func Named(name string, scale int) Type {
	switch name {
	case "decimal", "org.apache.kafka.connect.data.Decimal":
		return Type{decimal, int64(scale)}
	case "date", "org.apache.kafka.connect.data.Date", "io.debezium.time.Date":
		return Type{kind: date}
	case "time-millis", "org.apache.kafka.connect.data.Time", "io.debezium.time.Time":
		return Type{timeOfDay, millis}
	case "time-micros", "io.debezium.time.MicroTime":
		return Type{timeOfDay, micros}
	case "io.debezium.time.NanoTime":
		return Type{timeOfDay, nanos}
	case "timestamp-millis", "org.apache.kafka.connect.data.Timestamp":
		return Type{instant, millis}
	case "timestamp-micros":
		return Type{instant, micros}
	case "timestamp-nanos":
		return Type{instant, nanos}
	case "local-timestamp-millis", "io.debezium.time.Timestamp":
		return Type{wallClock, millis}
	case "local-timestamp-micros", "io.debezium.time.MicroTimestamp":
		return Type{wallClock, micros}
	case "local-timestamp-nanos", "io.debezium.time.NanoTimestamp":
		return Type{wallClock, nanos}
	case "io.debezium.time.ZonedTimestamp":
		return Type{kind: zonedText}
	case "io.debezium.time.IsoDate", "io.debezium.time.IsoTimestamp":
		return Type{kind: localText}
	case "io.debezium.time.IsoTime":
		return Type{kind: clockText}
	case "io.debezium.time.MicroDuration":
		return Type{duration, micros}
	case "io.debezium.time.NanoDuration":
		return Type{duration, nanos}
	case "duration":
		return Type{kind: interval}
	case "uuid":
		return Type{kind: uuid}
	case "io.debezium.data.Json":
		return Type{kind: jsonText}
	}
	return Type{}
}

// IsPlain reports whether t is the zero Type.
func (t Type) IsPlain() bool { return t.kind == plain }

// Convert returns what v stands for. A value of a kind that t does not apply to stays as it is, as Avro demands.
func (t Type) Convert(v value.Value, buf *[]byte) (value.Value, error) {
	switch v.Kind() {
	case value.Number:
		if n, ok := v.Int64(); ok {
			return t.ofInt(n, buf)
		}
	case value.Bytes:
		return t.ofBytes(v.Str(), buf)
	case value.String:
		return t.ofString(v.Str())
	}
	return v, nil
}

func (t Type) ofInt(n int64, buf *[]byte) (value.Value, error) {
	switch t.kind {
	case date:
		return sinceEpoch(value.Date, n, value.Day*micros)
	case instant:
		return sinceEpoch(value.Time, n, t.param)
	case wallClock:
		return sinceEpoch(value.LocalTime, n, t.param)
	case timeOfDay, duration:
		us, ok := toMicros(n, t.param)
		if !ok {
			return value.Value{}, fmt.Errorf("%d is out of range for a time", n)
		}
		if t.kind == duration {
			return value.OfMicros(value.Duration, us), nil
		}
		return Clock(us, buf), nil
	}
	return value.OfInt(n), nil
}

func (t Type) ofBytes(s string, buf *[]byte) (value.Value, error) {
	start := len(*buf)
	switch {
	case t.kind == decimal:
		return Decimal(s, t.param)
	case t.kind == uuid && len(s) == 16:
		for _, part := range [...]string{s[:4], s[4:6], s[6:8], s[8:10]} {
			*buf = append(hex.AppendEncode(*buf, []byte(part)), '-')
		}
		*buf = hex.AppendEncode(*buf, []byte(s[10:]))
	case t.kind == interval && len(s) == 12:
		part := func(i int) uint32 { return binary.LittleEndian.Uint32([]byte(s[4*i:])) }
		*buf = fmt.Appendf(*buf, "P%dM%dDT%d.%03dS", part(0), part(1), part(2)/1000, part(2)%1000)
	default:
		return value.OfBytes(s), nil
	}
	return value.OfString(value.Borrow((*buf)[start:])), nil
}

func (t Type) ofString(s string) (value.Value, error) {
	switch {
	case t.kind == clockText:
		s = strings.TrimSuffix(s, "Z")
	case t.kind == localText:
		if v, ok := parseISO(strings.TrimSuffix(s, "Z")); ok {
			return v, nil
		}
	case t.kind == zonedText:
		if v, ok := parseISO(s); ok {
			return v, nil
		}
	case t.kind == jsonText && s != Unavailable:
		raw, err := jsonscan.Validate(s)
		if err != nil {
			return value.Value{}, err
		}
		if raw == "null" { // OfJSON would turn JSON's null into SQL's
			return value.OfRawJSON(raw), nil
		}
		return value.OfJSON(raw), nil
	}
	return value.OfString(s), nil
}
