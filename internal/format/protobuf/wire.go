package protobuf

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/pick"
)

// A datum is one occurrence of a field: a number's bits, or else bytes.
type datum struct {
	bits  uint64
	bytes []byte
}

// consume reads the datum at the start of b. A negative size is one of protowire's errors.
func consume(b []byte, number protowire.Number, wire protowire.Type) (d datum, size int) {
	switch wire {
	case protowire.VarintType:
		d.bits, size = protowire.ConsumeVarint(b)
	case protowire.Fixed64Type:
		d.bits, size = protowire.ConsumeFixed64(b)
	case protowire.Fixed32Type:
		var bits uint32
		bits, size = protowire.ConsumeFixed32(b)
		d.bits = uint64(bits)
	case protowire.BytesType:
		d.bytes, size = protowire.ConsumeBytes(b)
	case protowire.StartGroupType:
		d.bytes, size = protowire.ConsumeGroup(number, b)
	default:
		size = protowire.ConsumeFieldValue(number, wire, b) // which fails
	}
	return d, size
}

func malformed(format string, args ...any) *deadletter.Cause {
	return deadletter.Because(deadletter.Malformed, "invalid Protobuf: "+format, args...)
}

// validate checks a message inside depth others, and those in it. Fields that the schema lacks are skipped.
func (m *message) validate(b []byte, depth int) *deadletter.Cause {
	if depth >= jsonscan.MaxDepth {
		return pick.TooDeep()
	}
	for len(b) > 0 {
		number, wire, tagSize := protowire.ConsumeTag(b)
		if tagSize < 0 || !number.IsValid() {
			return malformed("the %d bytes at the end of a message do not start with a field's tag", len(b))
		}
		d, size := consume(b[tagSize:], number, wire)
		if size < 0 {
			return malformed("field %d is cut off or broken", number)
		}
		b = b[tagSize+size:]
		f := m.field(number)
		switch {
		case f == nil:
			m.undeclared = cmp.Or(m.undeclared, number)
		case f.packedIn(wire):
			for rest := d.bytes; len(rest) > 0; rest = rest[size:] {
				_, size = consume(rest, number, f.wire)
				if size < 0 {
					return malformed("an element of field %d (%s) is cut off or broken", number, f.name)
				}
			}
		case wire != f.wire:
			return malformed("field %d (%s) has wire type %d, which is not that of %v", number, f.name, wire, f.kind)
		case f.message != nil:
			if cause := f.message.validate(d.bytes, depth+1); cause != nil {
				return cause
			}
		}
	}
	return nil
}

// next takes the first field off a valid message.
func next(b []byte) (number protowire.Number, wire protowire.Type, d datum, rest []byte) {
	number, wire, tagSize := protowire.ConsumeTag(b)
	d, size := consume(b[tagSize:], number, wire)
	return number, wire, d, b[tagSize+size:]
}

// occurrences says where a field occurs in a message.
type occurrences struct {
	count int
	last  datum
	from  []byte // the message from the first occurrence that counts
}

// locate finds the fields of a valid message. The result is on the reader's stack until release.
func (r *Reader) locate(m *message, b []byte) []occurrences {
	start := len(r.stack)
	r.stack = slices.Grow(r.stack, len(m.fields))[:start+len(m.fields)]
	found := r.stack[start:]
	for len(b) > 0 {
		number, _, d, rest := next(b)
		if f := m.field(number); f != nil {
			s := &found[f.index]
			if s.count == 0 {
				s.from = b
				for _, other := range f.oneofOthers { // of a oneof, the last field to occur counts
					found[other] = occurrences{}
				}
			}
			s.count++
			s.last = d
		}
		b = rest
	}
	return found
}

func (r *Reader) release(found []occurrences) {
	start := len(r.stack) - len(found)
	// locate expects zeros above the stack's top. Clearing found would not do: the stack may have moved as it grew.
	clear(r.stack[start:])
	r.stack = r.stack[:start]
}

// each calls use for each occurrence of a field, and each element of a packed one, until the reader fails.
func (r *Reader) each(f *field, s *occurrences, use func(datum)) {
	b := s.from
	for left := s.count; left > 0 && r.cause == nil; {
		number, wire, d, rest := next(b)
		b = rest
		if number != f.number {
			continue
		}
		left--
		if !f.packedIn(wire) {
			use(d)
			continue
		}
		for run := d.bytes; len(run) > 0 && r.cause == nil; {
			element, size := consume(run, number, f.wire)
			use(element)
			run = run[size:]
		}
	}
}

// merged returns the bytes of a singular message field. If it occurs several times, all parts count.
func (r *Reader) merged(f *field, s *occurrences) []byte {
	if s.count == 1 {
		return s.last.bytes
	}
	start := len(r.out.Text)
	r.each(f, s, func(d datum) { r.out.Text = append(r.out.Text, d.bytes...) })
	if len(r.out.Text) > pick.MostJSON {
		r.cause = pick.TooLong()
		r.out.Text = r.out.Text[:start]
	}
	return r.out.Text[start:]
}
