// Package pick says which parts of a message are wanted, and holds them once a reader has found them.
// The readers of all formats share it, so what comes after them knows no format.
package pick

import (
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// None is the slot of what is not wanted.
const None = -1

// A Node is a name on the path to a field that is in use.
type Node struct {
	Name     string
	Slot     int  // takes the value here; None if the node only leads to others
	Mark     int  // is set to true if there is an object here; mostly None
	Held     int  // is set to true if the message has this name, if only with a null; mostly None
	Peek     int  // like Slot, but left null for a record that a reader would have to write out; mostly None
	Optional bool // no warning is due if no record holds it
	Children []*Node
	Each     *Elements // takes the elements of an array here; mostly nil

	byName map[string]*Node // for an object with many children
	order  []member         // of a JSON object here
	seen   bool             // some record has held it
	others map[string]bool  // a sample of the other names in this object
}

// NewRoot returns the node of a whole message, of which nothing is wanted yet.
func NewRoot() *Node { return newNode("") }

func newNode(name string) *Node {
	return &Node{Name: name, Slot: None, Mark: None, Held: None, Peek: None}
}

// Add returns the node at a path below n, and makes it if need be.
func (n *Node) Add(path ...string) *Node {
	if len(path) == 0 {
		return n
	}
	child := n.Child(path[0])
	if child == nil {
		child = newNode(path[0])
		n.Children = append(n.Children, child)
		if n.byName == nil {
			n.byName = map[string]*Node{}
		}
		n.byName[child.Name] = child
	}
	return child.Add(path[1:]...)
}

// Child returns the child of that name, or nil.
func (n *Node) Child(name string) *Node {
	if len(n.Children) > 12 {
		return n.byName[name]
	}
	for _, child := range n.Children {
		if child.Name == name {
			return child
		}
	}
	return nil
}

// Descends reports whether a reader must enter an object at n.
func (n *Node) Descends() bool { return len(n.Children) > 0 || n.Mark != None }

// A Tuple takes the wanted parts of one message. Their text points into the message or the buffers here.
type Tuple struct {
	Values  []value.Value // by slot
	Errors  []SlotError   // they matter only if the slot's value is then used
	Records int64         // read so far; it paces the sampling of names

	Text []byte // for scalars that a reader has to spell
	JSON []byte // for the records, arrays and maps that it writes out, which hold such scalars
}

// A SlotError is why a slot of a well-formed message has no value.
type SlotError struct {
	Slot int
	Err  error
}

// Reserve returns a slot, which it first adds to the tuple if it is None.
func (t *Tuple) Reserve(slot *int) int {
	if *slot == None {
		*slot = len(t.Values)
		t.Values = append(t.Values, value.Value{})
	}
	return *slot
}

// mostKept is the room that buffers keep for the next message.
const mostKept = 1 << 20

// Reset prepares for the next message.
func (t *Tuple) Reset() {
	clear(t.Values)
	if cap(t.Text)+cap(t.JSON) > mostKept {
		t.Text = nil
		t.JSON = nil
	}
	t.Errors = t.Errors[:0]
	t.Text = t.Text[:0]
	t.JSON = t.JSON[:0]
}

// hold notes that the message has the name n.
func (t *Tuple) hold(n *Node) {
	if n.Held != None {
		t.Values[n.Held] = value.OfBool(true)
	}
}

// Lack notes that the message does not have the name n, although Set has given it a default.
func (t *Tuple) Lack(n *Node) {
	if n.Held != None {
		t.Values[n.Held] = value.Value{}
	}
}

// Enter notes that there is an object at n.
func (t *Tuple) Enter(n *Node) {
	t.hold(n)
	if n.Mark != None {
		t.Values[n.Mark] = value.OfBool(true)
	}
	if n.Each != nil {
		t.refuse(n.Each, "an object is not an array")
	}
}

// Set takes the value at n, and from a JSON object or array also the values below n.
func (t *Tuple) Set(n *Node, v value.Value) {
	t.hold(n)
	if n.Slot != None {
		t.Values[n.Slot] = v
	}
	if n.Peek != None {
		t.Values[n.Peek] = v
	}
	if n.Each != nil {
		t.splitValue(n.Each, v)
	}
	if n.Descends() && v.IsObject() {
		// JSON that came in a string may add its own MaxDepth levels to those of the record that holds it.
		t.Scan(v.Str(), 0, n, -jsonscan.MaxDepth)
	}
}

// Fail notes that the value at n cannot be had, nor those below it.
func (t *Tuple) Fail(n *Node, err error) {
	t.hold(n)
	if n.Slot != None {
		t.Errors = append(t.Errors, SlotError{n.Slot, err})
	}
	if n.Each != nil {
		t.refuse(n.Each, err.Error())
	}
	for _, child := range n.Children {
		t.Fail(child, err)
	}
}

// MostJSON limits each of a tuple's buffers: a short binary message can stand for any amount of JSON.
const MostJSON = 16 << 20

// TooLong is the cause for going over MostJSON.
func TooLong() *deadletter.Cause {
	return deadletter.Because(deadletter.TooLarge,
		"the parts of the message that are in use are over the limit of 16 MiB as JSON")
}

// TooDeep is the cause for nesting beyond jsonscan.MaxDepth.
func TooDeep() *deadletter.Cause {
	return deadletter.Because(deadletter.TooLarge, "the message is %v", jsonscan.ErrTooDeep)
}
