package streamjoin

import "fmt"

// Streams have no declared types, so a join cannot refuse to compare a time with text, as SQL would. Such keys just
// never match. The intake warns when the keys that it has seen show that.

// keyKinds is a set of the kinds of value that a key has had.
type keyKinds uint8

const (
	plainKeys keyKinds = 1 << iota // text, numbers and the like, which are equal if they are spelt alike
	timeKeys
	binaryKeys

	readableBytes // plain keys that came as bytes
	hexText       // binary keys that came as text
)

// mismatch returns why some equal keys of two sides would not match, or "".
func mismatch(a, b keyKinds) string {
	switch {
	case a&readableBytes != 0 && b&hexText != 0:
		return `the first has bytes that are compared as the text that they hold, and the second has text such as \x6162`
	case a == 0 || b == 0 || a&b != 0:
		return ""
	case a == timeKeys:
		return "the first has times and the second has none; name the second under `times`"
	case a&binaryKeys != 0:
		return "the first has bytes that are no text, and the second has none; for a message's key, set `key_format`"
	}
	return ""
}

// reviewKeys warns of each part of a key whose two sides do not fit.
func (in *Intake) reviewKeys() {
	for i, condition := range in.plan.Conditions {
		for _, pair := range condition.Key {
			own := keySide{in.attributes[i+1], pair.Own}
			other := keySide{in.attributes[pair.Stream], pair.Other}
			in.reviewSides(own, other)
			in.reviewSides(other, own)
		}
	}
}

type keySide struct {
	*Attributes
	index int
}

func (s keySide) name() string { return s.stream.Joined.Attributes[s.index].Name }

func (in *Intake) reviewSides(a, b keySide) {
	if why := mismatch(a.seen[a.index], b.seen[b.index]); why != "" {
		in.warnOnce(fmt.Sprintf("the join of %s with %s misses matches: %s", a.name(), b.name(), why))
	}
}
