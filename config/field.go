package config

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/enrichd/enrichd/internal/util/suggest"
)

// A field is a key of the file, present or not, that is about to be read as some type.
//
// A method that reads it reports what is wrong and then returns the default, so the functions of the
// sections need no error handling. A field gets one fault at most, and the fault does not repeat its
// value, which could be a secret in the wrong place.
type field struct {
	r      *reader
	label  string   // what a message calls it
	keyPos Position // of the key; if that is absent, of the nearest enclosing one
	node   *node    // nil if absent
	state  *fieldState
}

// fieldState is shared by the copies of a field.
type fieldState struct {
	faulty    bool     // a fault covers this field already
	variables []string // those that its value came from
}

func (f field) child(label string, keyPos Position, n *node) field {
	state := &fieldState{faulty: n != nil && n.kind == brokenKind}
	return field{r: f.r, label: label, keyPos: keyPos, node: n, state: state}
}

func (f field) faulty() bool { return f.state.faulty }

// absent reports whether there is nothing to read: no key, or no value for a list or mapping.
func (f field) absent() bool { return f.node == nil || f.node.null }

func (f field) pos() Position {
	if f.node == nil || f.node.null && f.node.text == "" {
		return f.keyPos
	}
	return f.node.pos
}

// fail reports a fault in the value; the message continues a sentence that starts with the key.
func (f field) fail(format string, args ...any) {
	f.failAt(f.pos(), f.label+" "+fmt.Sprintf(format, args...))
}

func (f field) failAt(pos Position, message string) {
	if f.faulty() {
		return
	}
	f.state.faulty = true
	if len(f.state.variables) > 0 {
		message += " (the value comes from " + enumerate(f.state.variables, "and") + ")"
	}
	f.r.fault(pos, "%s", message)
}

// is reports whether the field has a value of this kind, and complains if it has another.
func (f field) is(k kind, description string) bool {
	if f.faulty() || f.node == nil {
		return false
	}
	if f.node.null && k != scalarKind {
		return false // an empty list or section; as a scalar, null is the text "null"
	}
	if f.node.kind != k {
		f.fail("must be %s", description)
	}
	return !f.faulty()
}

// list reads a list; label is what a message calls one of its items.
func (f field) list(label string) []field {
	if !f.is(listKind, `a list; start each item with "- "`) {
		return nil
	}
	items := make([]field, len(f.node.items))
	for i, n := range f.node.items {
		items[i] = f.child(label, n.pos, n)
	}
	return items
}

// A pair is one entry of a mapping whose keys the user chooses.
type pair struct {
	key   Text
	value field
}

// pairs reads a mapping with any keys; description says what it maps.
func (f field) pairs(description string) []pair {
	if !f.is(mappingKind, "a mapping "+description) {
		return nil
	}
	pairs := make([]pair, len(f.node.entries))
	for i, e := range f.node.entries {
		pairs[i] = pair{e.key, f.child(strconv.Quote(e.key.Value), e.key.Pos, e.value)}
	}
	return pairs
}

// A mapping is a section with a fixed set of keys.
type mapping struct {
	field
	fields   map[string]field
	misspelt map[string]bool // the keys that an unknown one was taken for
}

// mapping reads a section, and reports the keys that are not among known.
func (f field) mapping(known ...string) mapping {
	m := mapping{field: f, fields: map[string]field{}, misspelt: map[string]bool{}}
	for _, p := range f.pairs("with keys such as " + strconv.Quote(known[0])) {
		if slices.Contains(known, p.key.Value) {
			m.fields[p.key.Value] = p.value
		} else {
			m.reportUnknown(p, known)
		}
	}
	return m
}

func (m mapping) reportUnknown(p pair, known []string) {
	key := p.key.Value
	if before, _, ok := strings.Cut(key, ":"); ok && slices.Contains(known, before) {
		m.markMisspelt(before)
		m.r.fault(p.key.Pos, "the colon after %q needs a space after it", before)
		return
	}
	if nearest, ok := suggest.Nearest(key, known); ok {
		m.markMisspelt(nearest)
		m.r.fault(p.key.Pos, "unknown key%s%s", showKey(key), suggest.Hint(key, known))
		return
	}
	if p.value.absent() {
		key = "" // it may be part of a secret: YAML reads {token: a,b} as having the key b
	}
	m.r.fault(p.key.Pos, "unknown key%s; the keys here are %s", showKey(key), enumerate(known, "and"))
}

// markMisspelt keeps a key from being reported as missing too.
func (m mapping) markMisspelt(key string) {
	m.misspelt[key] = true
	m.r.misspelt = true
}

func (m mapping) get(key string) field {
	f, ok := m.fields[key]
	if !ok {
		f = m.child(strconv.Quote(key), m.keyPos, nil)
		f.state.faulty = m.faulty() || m.misspelt[key]
	}
	return f
}

func (m mapping) require(key string) field {
	f := m.get(key)
	if f.node == nil {
		f.failAt(m.keyPos, fmt.Sprintf("%s needs the key %q", m.label, key))
	}
	return f
}

var plainKey = regexp.MustCompile(`^[\pL\pN_ .-]{1,63}$`)

// showKey returns a space and the quoted key, or nothing if it may be part of a connection string.
func showKey(key string) string {
	if !plainKey.MatchString(key) {
		return ""
	}
	return " " + strconv.Quote(key)
}

// enumerate gives "a, b or c".
func enumerate(words []string, conjunction string) string {
	last := len(words) - 1
	if last == 0 {
		return words[0]
	}
	return strings.Join(words[:last], ", ") + " " + conjunction + " " + words[last]
}
