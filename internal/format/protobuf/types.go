package protobuf

import (
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/logical"
)

// A message is what reading needs of a descriptor, whose methods are too slow to call for each record.
type message struct {
	name      protoreflect.FullName
	fields    []*field
	low       [32]*field // by number
	high      map[protowire.Number]*field
	wellKnown wellKnown

	undeclared protowire.Number // the first field that a message has held and the schema lacks, or 0
}

type field struct {
	name        string
	index       int // in its message
	number      protowire.Number
	kind        protoreflect.Kind
	wire        protowire.Type // of one element
	repeated    bool
	isMap       bool
	hasPresence bool        // not being set differs from having the default
	oneofOthers []int       // the other fields of its oneof
	absent      value.Value // its value in a message that lacks it
	message     *message
	symbols     map[int32]string
}

func (m *message) field(number protowire.Number) *field {
	if int(number) < len(m.low) {
		return m.low[number]
	}
	return m.high[number]
}

// types are those of one schema.
type types struct {
	messages   map[protoreflect.FullName]*message                       // those made so far, which may hold themselves
	extensions map[protoreflect.FullName][]protoreflect.FieldDescriptor // by the message that they extend
}

func newTypes(file protoreflect.FileDescriptor) types {
	known := types{map[protoreflect.FullName]*message{}, map[protoreflect.FullName][]protoreflect.FieldDescriptor{}}
	known.addFile(file, map[string]bool{})
	return known
}

// addFile notes the extensions of a file and of those that it imports.
func (known types) addFile(file protoreflect.FileDescriptor, visited map[string]bool) {
	if visited[file.Path()] {
		return
	}
	visited[file.Path()] = true
	for i := range file.Imports().Len() {
		known.addFile(file.Imports().Get(i).FileDescriptor, visited)
	}
	known.addExtensions(file.Extensions(), file.Messages())
}

func (known types) addExtensions(own protoreflect.ExtensionDescriptors, nested protoreflect.MessageDescriptors) {
	for i := range own.Len() {
		extended := own.Get(i).ContainingMessage().FullName()
		known.extensions[extended] = append(known.extensions[extended], own.Get(i))
	}
	for i := range nested.Len() {
		known.addExtensions(nested.Get(i).Extensions(), nested.Get(i).Messages())
	}
}

func (known types) message(d protoreflect.MessageDescriptor) *message {
	if m := known.messages[d.FullName()]; m != nil {
		return m
	}
	m := &message{name: d.FullName(), high: map[protowire.Number]*field{}, wellKnown: wellKnownOf(d)}
	known.messages[d.FullName()] = m
	for i := range d.Fields().Len() {
		m.add(known.field(d.Fields().Get(i)))
	}
	for _, extension := range known.extensions[d.FullName()] {
		f := known.field(extension)
		if slices.ContainsFunc(m.fields, func(other *field) bool { return other.name == f.name }) {
			f.name = string(extension.FullName())
		}
		m.add(f)
	}
	return m
}

func (m *message) add(f *field) {
	f.index = len(m.fields)
	m.fields = append(m.fields, f)
	if int(f.number) < len(m.low) {
		m.low[f.number] = f
	} else {
		m.high[f.number] = f
	}
}

func (known types) field(d protoreflect.FieldDescriptor) *field {
	f := &field{name: string(d.Name()), number: d.Number(), kind: d.Kind(), wire: wireOf(d.Kind())}
	f.repeated = d.Cardinality() == protoreflect.Repeated
	f.hasPresence = d.HasPresence()
	if oneof := d.ContainingOneof(); oneof != nil {
		for i := range oneof.Fields().Len() {
			if other := oneof.Fields().Get(i).Index(); other != d.Index() {
				f.oneofOthers = append(f.oneofOthers, other)
			}
		}
	}
	if inner := d.Message(); inner != nil {
		f.message = known.message(inner)
		f.isMap = f.repeated && inner.IsMapEntry() && inner.Fields().Len() == 2
		return f
	}
	if enum := d.Enum(); enum != nil {
		f.symbols = map[int32]string{}
		for i := enum.Values().Len() - 1; i >= 0; i-- { // of several names for a number, the first counts
			f.symbols[int32(enum.Values().Get(i).Number())] = string(enum.Values().Get(i).Name())
		}
	}
	hasDefault := !d.HasPresence() || d.HasDefault() || d.ContainingMessage().IsMapEntry()
	if hasDefault && !f.repeated {
		f.absent = f.defaultOf(d.Default())
	}
	return f
}

func (f *field) defaultOf(v protoreflect.Value) value.Value {
	switch x := v.Interface().(type) {
	case bool:
		return value.OfBool(x)
	case int32, int64:
		return value.OfInt(v.Int())
	case uint32, uint64:
		return logical.Unsigned(v.Uint())
	case float32:
		return value.OfFloat(v.Float(), 32)
	case float64:
		return value.OfFloat(x, 64)
	case []byte:
		return value.OfBytes(string(x))
	case protoreflect.EnumNumber:
		return f.symbol(int32(x))
	}
	return value.OfString(v.String())
}

// symbol returns an enum's name for a number. Enums are open, so there may be only the number.
func (f *field) symbol(n int32) value.Value {
	if name, ok := f.symbols[n]; ok {
		return value.OfString(name)
	}
	return value.OfInt(int64(n))
}

func wireOf(kind protoreflect.Kind) protowire.Type {
	switch kind {
	case protoreflect.Fixed32Kind, protoreflect.Sfixed32Kind, protoreflect.FloatKind:
		return protowire.Fixed32Type
	case protoreflect.Fixed64Kind, protoreflect.Sfixed64Kind, protoreflect.DoubleKind:
		return protowire.Fixed64Type
	case protoreflect.StringKind, protoreflect.BytesKind, protoreflect.MessageKind:
		return protowire.BytesType
	case protoreflect.GroupKind:
		return protowire.StartGroupType
	}
	return protowire.VarintType
}

// packedIn reports whether an occurrence of this wire type is a run of elements.
func (f *field) packedIn(wire protowire.Type) bool {
	if !f.repeated || wire != protowire.BytesType {
		return false
	}
	return f.wire != protowire.BytesType && f.message == nil // only numbers are packed
}
