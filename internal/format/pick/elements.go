package pick

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/logical"
)

// Elements takes the wanted parts of each element of an array, and packs them into one value.
//
// A reader calls Begin, and for each element Next, reads the element at Root into Tuple, and calls Add. Then it calls
// End. The kind of the packed value says how that went, so that an error can wait in a tuple until the array is needed:
//
//	Null    there is no array
//	Bytes   for each element a length, and then a value.Tuple
//	String  why the array or one of its elements is bad
//	Number  the limit that the array is over
type Elements struct {
	Slot int   // takes the packed value, in the tuple that the array is in
	Root *Node // an element; its slots are those of Tuple
	Tuple

	// Pack appends the element that has been read as a value.Tuple.
	Pack func(dst []byte, index int) ([]byte, error)
	// ReadsText says that a string may hold the array as JSON.
	ReadsText bool
	// Embedded says that the present array is part of a JSON value, which the message holds as one of its own.
	Embedded bool

	count   int
	packed  []byte
	wasted  int // the bytes that were packed for arrays which then failed, this one or those inside it
	scratch []byte
	failure value.Value // null while all is well
}

// MostElements is the length of the longest array that is split.
const MostElements = 100_000

// The errors of an array that is over a limit.
var (
	ErrTooMany = errors.New("the record makes more than 100,000 rows")
	ErrTooLong = errors.New("the parts of the elements that are in use are over the limit of 16 MiB")
)

// NewElements returns the elements of an array of which nothing is wanted yet.
func NewElements() *Elements { return &Elements{Slot: None, Root: NewRoot()} }

// Begin starts an array. The packed value of the one before is then no longer valid.
func (e *Elements) Begin() {
	if cap(e.packed)+cap(e.scratch) > mostKept {
		e.packed = nil
		e.scratch = nil
	}
	e.packed = e.packed[:0]
	e.count = 0
	e.wasted = 0
	e.failure = value.Value{}
	e.Embedded = false
}

// Next prepares for an element, and reports whether to read it. If not, the array has failed.
func (e *Elements) Next() bool {
	if e.count == MostElements && e.failure.IsNull() {
		e.failure = value.OfInt(MostElements)
	}
	if !e.failure.IsNull() {
		return false
	}
	e.Reset()
	e.Records++
	return true
}

// Add packs the element that has been read.
func (e *Elements) Add() {
	var err error
	e.scratch, err = e.Pack(e.scratch[:0], e.count)
	switch {
	case err != nil:
		e.failure = value.OfString(fmt.Sprintf("element %d: %v", e.count, err))
	case len(e.packed)+len(e.scratch)+e.wasted > MostJSON:
		e.failure = value.OfInt(MostJSON)
	default:
		e.packed = binary.AppendUvarint(e.packed, uint64(len(e.scratch)))
		e.packed = append(e.packed, e.scratch...)
	}
	e.count++
}

// End puts the packed value into the tuple that the array is in.
func (e *Elements) End(t *Tuple) {
	if e.failure.IsNull() {
		t.Values[e.Slot] = value.OfBytes(value.Borrow(e.packed))
		return
	}
	t.Values[e.Slot] = e.failure
	e.wasted += len(e.packed)
	e.packed = nil
}

// Charge counts the work that was lost on an array in the present element towards the limit of this one. Otherwise
// each of many elements could fill 16 MiB in turn, from a few bytes of a binary message.
func (e *Elements) Charge(inner *Elements) {
	e.wasted += inner.wasted
	inner.wasted = 0
}

// Keep returns the latest packed value, with its elements in a copy that keep has made.
func (e *Elements) Keep(packed value.Value, keep func([]byte) string) value.Value {
	if packed.Kind() != value.Bytes {
		return packed
	}
	return value.OfBytes(keep(e.packed))
}

// Unpack appends the tuples of a packed value, but stops when dst has more than a limit. They point into the value.
func Unpack(dst []value.Tuple, packed value.Value, limit int) ([]value.Tuple, error) {
	switch {
	case packed.Kind() == value.String:
		return dst, errors.New(packed.Str())
	case packed == value.OfInt(MostElements):
		return dst, ErrTooMany
	case packed == value.OfInt(MostJSON):
		return dst, ErrTooLong
	}
	for rest := packed.Str(); rest != "" && len(dst) <= limit; {
		size := 0
		start := 0
		for more := true; more; start++ {
			size |= int(rest[start]&0x7F) << (7 * start)
			more = rest[start] >= 0x80
		}
		dst = append(dst, rest[start:start+size])
		rest = rest[start+size:]
	}
	return dst, nil
}

// NeedsWhole reports whether a reader that has just split the array at n must also write it out, for SetWhole.
// That is slow, so for a peek it is done only if the array has the shape of one of Debezium's placeholders.
func (n *Node) NeedsWhole() bool {
	e := n.Each
	ofScalars := e.Root.Mark == None || e.Values[e.Root.Mark].IsNull()
	mayBePlaceholder := ofScalars && (e.count == 1 || e.count == len(logical.Unavailable))
	return n.Slot != None || n.Peek != None && mayBePlaceholder
}

// SetWhole takes the value of an array that has been split, or why it has none.
func (t *Tuple) SetWhole(n *Node, v value.Value, err error) {
	switch {
	case n.Slot != None && err != nil:
		t.Errors = append(t.Errors, SlotError{n.Slot, err})
	case n.Slot != None:
		t.Values[n.Slot] = v
	case n.Peek != None && err == nil:
		t.Values[n.Peek] = v
	}
}

// Split starts the array at n, for a reader that goes through its elements.
func (t *Tuple) Split(n *Node) *Elements {
	t.hold(n)
	n.Each.Begin()
	return n.Each
}

// scanSplit is Scan for a node whose elements are wanted. It leaves the value at the node itself to the caller.
func (t *Tuple) scanSplit(s string, i int, n *Node, depth int) int {
	switch {
	case jsonscan.At(s, i, '['):
		n.Each.Begin()
		return t.scanElements(s, i, n.Each, depth+1)
	case jsonscan.At(s, i, '{') && n.Descends():
		return t.scanObject(s, i, n, depth+1)
	}
	end := jsonscan.Value(s, i, depth)
	if end >= 0 {
		t.splitValue(n.Each, value.OfJSON(s[i:end]))
	}
	return end
}

func (t *Tuple) scanElements(s string, i int, e *Elements, depth int) int {
	if depth > jsonscan.MaxDepth {
		return jsonscan.TooDeep
	}
	i = jsonscan.Space(s, i+1)
	more := !jsonscan.At(s, i, ']')
	if !more {
		i++
	}
	for more {
		if e.Next() {
			i = e.Scan(s, i, e.Root, depth)
			e.Add()
		} else {
			i = jsonscan.Value(s, i, depth)
		}
		i, more = jsonscan.Next(s, i, ']')
	}
	e.End(t)
	return i
}

// splitValue takes the elements of a value that a reader has not gone through itself.
func (t *Tuple) splitValue(e *Elements, v value.Value) {
	if e.ReadsText && v.Kind() == value.String {
		v = embeddedJSON(v)
	}
	switch {
	case v.IsNull(), v == value.OfRawJSON("null"):
		t.Values[e.Slot] = value.Value{}
	case v.IsArray():
		e.Begin()
		e.Embedded = true
		const anyDepth = -1 << 30 // the JSON is known to be valid, and PostgreSQL's may nest deeper than a message
		t.scanElements(v.Str(), 0, e, anyDepth)
	case v.Kind() == value.String && strings.HasPrefix(v.Str(), "["):
		t.refuse(e, fmt.Sprintf("%v is text, not an array; if it holds JSON, use fromJSON", v))
	default:
		t.refuse(e, fmt.Sprintf("%v is not an array", v))
	}
}

// embeddedJSON returns the value that a string spells in JSON, or else the string.
func embeddedJSON(text value.Value) value.Value {
	if text.Str() == "" { // what Protobuf has for null
		return value.Value{}
	}
	raw, err := jsonscan.Validate(text.Str())
	if err != nil {
		return text
	}
	return value.OfJSON(raw)
}

func (t *Tuple) refuse(e *Elements, why string) { t.Values[e.Slot] = value.OfString(why) }
