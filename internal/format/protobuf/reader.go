package protobuf

import (
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/pick"
	"github.com/enrichd/enrichd/internal/format/registry"
)

// A Reader reads the messages of one schema, of whichever of its types. One goroutine uses it at a time.
type Reader struct {
	file         protoreflect.FileDescriptor
	entriesCount bool // the schema declares the entries of maps as messages, so that indexes count them
	root         *pick.Node
	types        types
	plans        map[place]*plan
	lastIndexes  string // those that the message before began with, which chose last
	last         *plan

	out      *pick.Tuple
	stack    []occurrences
	cause    *deadletter.Cause
	valueErr error // why a well-known type within the present value did not convert; the message is still valid
}

type place struct {
	*message
	node *pick.Node
}

// A plan lists the wanted fields of a message.
type plan struct {
	place
	wanted []wanted
}

type wanted struct {
	*field
	node    *pick.Node
	inner   *plan // for a singular message
	split   bool  // it is repeated, and its elements are wanted
	element *plan // for those, if they are messages
}

// Compile returns a reader for the fields below root.
func Compile(schema *registry.Schema, root *pick.Node) (*Reader, error) {
	file, err := parse(schema)
	if err != nil {
		return nil, err
	}
	entriesCount := spellsOutMaps(schema.Text) || serialized(schema.Text) != nil
	return &Reader{
		file:         file,
		entriesCount: entriesCount,
		root:         root,
		types:        newTypes(file),
		plans:        map[place]*plan{},
	}, nil
}

func (r *Reader) plan(m *message, n *pick.Node) *plan {
	p := r.plans[place{m, n}]
	if p != nil {
		return p
	}
	p = &plan{place: place{m, n}}
	r.plans[p.place] = p
	if m.wellKnown != ordinary { // it is read as one value, not field by field
		return p
	}
	for _, f := range m.fields {
		if w := (wanted{field: f, node: n.Offer(f.name)}); w.node != nil {
			if f.message != nil && !f.repeated {
				w.inner = r.plan(f.message, w.node)
			}
			w.split = f.repeated && !f.isMap && w.node.Each != nil
			if w.split && f.message != nil {
				w.element = r.plan(f.message, w.node.Each.Root)
			}
			p.wanted = append(p.wanted, w)
		}
	}
	return p
}

// Read validates a message's body, which follows the schema's id, and puts the wanted fields in out.
func (r *Reader) Read(body []byte, out *pick.Tuple) *deadletter.Cause {
	if n := len(r.lastIndexes); n == 0 || len(body) < n || string(body[:n]) != r.lastIndexes {
		if cause := r.choose(body); cause != nil {
			return cause
		}
	}
	return r.read(body[len(r.lastIndexes):], out)
}

// ReadBare is Read for a message whose indexes are in a header, with the schema's id.
func (r *Reader) ReadBare(indexes, body []byte, out *pick.Tuple) *deadletter.Cause {
	if r.last == nil || string(indexes) != r.lastIndexes {
		if cause := r.choose(indexes); cause != nil {
			return cause
		}
	}
	return r.read(body, out)
}

func (r *Reader) read(body []byte, out *pick.Tuple) *deadletter.Cause {
	if cause := r.last.validate(body, 0); cause != nil {
		return cause
	}
	r.out = out
	r.cause = nil
	r.run(r.last, body)
	return r.cause
}

// choose reads the indexes at the start of a body: the path to its type among the file's messages.
func (r *Reader) choose(body []byte) *deadletter.Cause {
	rest := body
	read := func() int64 {
		u, size := protowire.ConsumeVarint(rest)
		if size < 0 {
			return -1
		}
		rest = rest[size:]
		return protowire.DecodeZigZag(u)
	}
	var d protoreflect.MessageDescriptor
	count := read()
	among := r.file.Messages()
	if count == 0 { // short for the first message
		d = r.nth(among, 0)
	}
	for ; count > 0; count-- {
		d = r.nth(among, read())
		if d == nil {
			break
		}
		among = d.Messages()
	}
	if d == nil {
		return malformed("the indexes after the schema's id do not lead to one of its messages")
	}
	r.lastIndexes = string(body[:len(body)-len(rest)])
	r.last = r.plan(r.types.message(d), r.root)
	return nil
}

// nth counts the messages that the schema declares, as Java's clients do. Other clients also count the
// entries of maps, so that is tried next.
func (r *Reader) nth(among protoreflect.MessageDescriptors, n int64) protoreflect.MessageDescriptor {
	if n < 0 || n >= int64(among.Len()) {
		return nil
	}
	for i, left := 0, n; i < among.Len() && !r.entriesCount; i++ {
		if d := among.Get(i); !d.IsMapEntry() {
			left--
			if left < 0 {
				return d
			}
		}
	}
	return among.Get(int(n))
}

func (r *Reader) run(p *plan, b []byte) {
	if p.wellKnown != ordinary || !p.node.Descends() {
		r.set(p.node, r.message(p.message, b))
		return
	}
	if slot := p.node.Slot; slot != pick.None {
		r.out.Values[slot] = r.message(p.message, b)
		if r.valueErr != nil {
			r.out.Errors = append(r.out.Errors, pick.SlotError{Slot: slot, Err: r.valueErr})
			r.valueErr = nil
		}
	}
	r.out.Enter(p.node)
	found := r.locate(p.message, b)
	for i := range p.wanted {
		w := &p.wanted[i]
		s := &found[w.index]
		switch {
		case w.inner != nil && s.count > 0:
			r.run(w.inner, r.merged(w.field, s))
		case w.split:
			r.split(w, s)
		default:
			r.set(w.node, r.field(w.field, s))
			if s.count == 0 && w.hasPresence {
				r.out.Lack(w.node)
			}
		}
	}
	r.release(found)
}

// split reads the elements of a repeated field. One that is also wanted whole is read twice.
func (r *Reader) split(w *wanted, s *occurrences) {
	outer := r.out
	each := outer.Split(w.node)
	r.out = &each.Tuple
	r.each(w.field, s, func(d datum) {
		if !each.Next() {
			return
		}
		if w.element != nil {
			r.run(w.element, d.bytes)
		} else {
			r.set(each.Root, r.scalar(w.field, d))
		}
		each.Add()
	})
	r.out = outer
	each.End(outer)
	if w.node.NeedsWhole() {
		whole := r.field(w.field, s)
		outer.SetWhole(w.node, whole, r.valueErr)
		r.valueErr = nil
	}
}

func (r *Reader) set(n *pick.Node, v value.Value) {
	if r.valueErr == nil {
		r.out.Set(n, v)
	} else {
		r.out.Fail(n, r.valueErr)
		r.valueErr = nil
	}
}
