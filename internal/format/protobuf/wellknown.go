package protobuf

import (
	"fmt"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/logical"
)

// A wellKnown says what a message stands for.
type wellKnown uint8

const (
	ordinary wellKnown = iota
	jsonPart           // Struct, Value or ListValue
	wrapper
	timestamp
	duration
	date
	timeOfDay
	binaryDecimal
	textDecimal
	variableDecimal // Debezium's
)

func (w wellKnown) isScalar() bool { return w > jsonPart }

func wellKnownOf(d protoreflect.MessageDescriptor) wellKnown {
	switch d.FullName() {
	case "google.protobuf.Struct", "google.protobuf.Value", "google.protobuf.ListValue":
		return jsonPart
	case "google.protobuf.DoubleValue", "google.protobuf.FloatValue", "google.protobuf.Int64Value",
		"google.protobuf.UInt64Value", "google.protobuf.Int32Value", "google.protobuf.UInt32Value",
		"google.protobuf.BoolValue", "google.protobuf.StringValue", "google.protobuf.BytesValue":
		return wrapper
	case "google.protobuf.Timestamp":
		return timestamp
	case "google.protobuf.Duration":
		return duration
	case "google.type.Date":
		return date
	case "google.type.TimeOfDay":
		return timeOfDay
	case "confluent.type.Decimal":
		return binaryDecimal
	case "google.type.Decimal":
		return textDecimal
	}
	if isVariableDecimal(d) {
		return variableDecimal
	}
	return ordinary
}

// isVariableDecimal goes by the short name and the fields, since Kafka Connect's converter declares the
// message anew in each schema.
func isVariableDecimal(d protoreflect.MessageDescriptor) bool {
	fields := d.Fields()
	if d.Name() != "VariableScaleDecimal" || fields.Len() != 2 {
		return false
	}
	return isField(fields.ByNumber(1), "scale", protoreflect.Int32Kind) &&
		isField(fields.ByNumber(2), "value", protoreflect.BytesKind)
}

func isField(d protoreflect.FieldDescriptor, name protoreflect.Name, kind protoreflect.Kind) bool {
	return d != nil && d.Name() == name && d.Kind() == kind
}

// parts are the fields of a well-known message, by number.
type parts [5]value.Value

func (p *parts) int(number int) int64 {
	n, _ := p[number].Int64()
	return n
}

func (r *Reader) wellKnown(m *message, b []byte) value.Value {
	var p parts
	found := r.locate(m, b)
	for _, f := range m.fields {
		if int(f.number) < len(p) && !f.repeated {
			p[f.number] = r.field(f, &found[f.index])
		}
	}
	r.release(found)
	v, err := p.convert(m.wellKnown, &r.out.Text)
	if r.valueErr == nil {
		r.valueErr = err
	}
	return v
}

func (p *parts) convert(w wellKnown, buf *[]byte) (value.Value, error) {
	switch w {
	case timestamp:
		return p.seconds(value.Time)
	case duration:
		return p.seconds(value.Duration)
	case date:
		return p.date()
	case timeOfDay:
		return p.timeOfDay(buf)
	case binaryDecimal:
		return logical.Decimal(p[1].Str(), p.int(3))
	case variableDecimal:
		return logical.Decimal(p[2].Str(), p.int(1))
	case textDecimal:
		if n, ok := p[1].AsNumber(); ok {
			return n, nil
		}
	}
	return p[1], nil
}

func (p *parts) date() (value.Value, error) {
	year := int(p.int(1))
	month := time.Month(p.int(2))
	day := int(p.int(3))
	t := time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
	y, m, d := t.Date()
	exists := y == year && m == month && d == day // time.Date turns 30 February into a day of March
	if !exists || year < 1 || year > 9999 {
		return value.Value{}, fmt.Errorf("year %d, month %d, day %d is not a date", year, month, day)
	}
	return value.OfMicros(value.Date, t.UnixMicro()), nil
}

func (p *parts) timeOfDay(buf *[]byte) (value.Value, error) {
	h := p.int(1)
	m := p.int(2)
	s := p.int(3)
	ns := p.int(4)
	tooLarge := h > 24 || m > 59 || s > 60 || ns >= 1e9
	if tooLarge || min(h, m, s, ns) < 0 {
		return value.Value{}, fmt.Errorf("%d:%02d:%02d and %d ns is not a time of day", h, m, s, ns)
	}
	return logical.Clock((h*3600+m*60+s)*value.Second+(ns+500)/1000, buf), nil
}

// seconds reads a Timestamp or a Duration.
func (p *parts) seconds(kind value.Kind) (value.Value, error) {
	const most = 315_576_000_000 // ten thousand years
	s := p.int(1)
	ns := p.int(2)
	us := s*value.Second + ns/1000 + ns%1000/500
	valid := -most <= s && s <= most && -1e9 < ns && ns < 1e9
	if !valid || kind == value.Time && !value.InRange(us) {
		return value.Value{}, fmt.Errorf("%d s and %d ns is out of range for a time", s, ns)
	}
	return value.OfMicros(kind, us), nil
}
