package protobuf

import (
	"math"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/logical"
	"github.com/enrichd/enrichd/internal/format/pick"
)

// field returns the value of a field that is not a singular message, or is absent.
func (r *Reader) field(f *field, s *occurrences) value.Value {
	switch {
	case f.repeated:
		start := len(r.out.JSON)
		r.writeField(f, s)
		return r.written(start)
	case s.count == 0:
		return f.absent
	}
	return r.scalar(f, s.last)
}

// message returns what a well-known message stands for, and any other as JSON.
func (r *Reader) message(m *message, b []byte) value.Value {
	if m.wellKnown.isScalar() {
		return r.wellKnown(m, b)
	}
	start := len(r.out.JSON)
	r.writeMessage(m, b)
	return r.written(start)
}

func (r *Reader) written(start int) value.Value {
	if r.cause != nil {
		return value.Value{}
	}
	return value.OfJSON(value.Borrow(r.out.JSON[start:]))
}

func (r *Reader) scalar(f *field, d datum) value.Value {
	switch f.kind {
	case protoreflect.BoolKind:
		return value.OfBool(d.bits != 0)
	case protoreflect.EnumKind:
		return f.symbol(int32(d.bits))
	case protoreflect.Int32Kind, protoreflect.Sfixed32Kind:
		return value.OfInt(int64(int32(d.bits)))
	case protoreflect.Uint32Kind, protoreflect.Fixed32Kind:
		return value.OfInt(int64(uint32(d.bits)))
	case protoreflect.Sint32Kind:
		return value.OfInt(protowire.DecodeZigZag(d.bits & math.MaxUint32))
	case protoreflect.Sint64Kind:
		return value.OfInt(protowire.DecodeZigZag(d.bits))
	case protoreflect.Int64Kind, protoreflect.Sfixed64Kind:
		return value.OfInt(int64(d.bits))
	case protoreflect.Uint64Kind, protoreflect.Fixed64Kind:
		return logical.Unsigned(d.bits)
	case protoreflect.FloatKind:
		return logical.Float(float64(math.Float32frombits(uint32(d.bits))), 32, &r.out.Text)
	case protoreflect.DoubleKind:
		return logical.Float(math.Float64frombits(d.bits), 64, &r.out.Text)
	case protoreflect.StringKind:
		return value.OfString(value.Borrow(d.bytes))
	}
	return value.OfBytes(value.Borrow(d.bytes))
}

// writeMessage appends a message to the tuple's JSON, with each field as it is when used alone.
func (r *Reader) writeMessage(m *message, b []byte) {
	if m.wellKnown.isScalar() {
		r.write(r.wellKnown(m, b))
		return
	}
	found := r.locate(m, b)
	defer r.release(found)
	if m.wellKnown == jsonPart {
		for _, f := range m.fields {
			if (f.repeated || found[f.index].count > 0) && f.kind != protoreflect.EnumKind { // the enum is NullValue
				r.writeField(f, &found[f.index])
				return
			}
		}
		r.write(value.Value{})
		return
	}
	r.put('{')
	for _, f := range m.fields {
		r.writeMember(f.name, f, &found[f.index])
	}
	r.out.JSON = pick.Close(r.out.JSON, '}')
}

func (r *Reader) writeMember(name string, f *field, s *occurrences) {
	r.out.JSON = append(jsonscan.AppendQuoted(r.out.JSON, name), ':')
	r.writeField(f, s)
	r.put(',')
}

func (r *Reader) writeField(f *field, s *occurrences) {
	switch {
	case f.isMap:
		r.put('{')
		r.each(f, s, func(d datum) {
			entry := r.locate(f.message, d.bytes)
			fields := f.message.fields
			r.writeMember(r.field(fields[0], &entry[0]).Text(), fields[1], &entry[1])
			r.release(entry)
		})
		r.out.JSON = pick.Close(r.out.JSON, '}')
	case f.repeated:
		r.put('[')
		r.each(f, s, func(d datum) {
			if f.message != nil {
				r.writeMessage(f.message, d.bytes)
			} else {
				r.write(r.scalar(f, d))
			}
			r.put(',')
		})
		r.out.JSON = pick.Close(r.out.JSON, ']')
	case f.message != nil && s.count > 0:
		r.writeMessage(f.message, r.merged(f, s))
	default:
		r.write(r.field(f, s))
	}
}

func (r *Reader) write(v value.Value) { r.out.JSON = v.AppendJSON(r.out.JSON) }

func (r *Reader) put(b byte) {
	r.out.JSON = append(r.out.JSON, b)
	if len(r.out.JSON) > pick.MostJSON && r.cause == nil {
		r.cause = pick.TooLong()
	}
}
