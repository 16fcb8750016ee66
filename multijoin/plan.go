package multijoin

import (
	"errors"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/internal/data/value"
)

// A Time is an event time, or a length of event time, in any one unit.
type Time int64

// Event times lie between these, and no window is longer than a quarter of MaxTime.
const (
	MinTime Time = -1 << 61
	MaxTime Time = 1 << 61
)

// A Condition joins one more stream to those before it. The base is stream 0, so conditions[i] is that of stream i+1.
type Condition struct {
	Key  []Pair // attributes that must be equal
	Band *Band
	// The record's time must lie from the base record's minus Before to the base record's plus After, inclusive.
	Before, After Time
	// Left keeps a combination of the earlier streams that no record of this one matches.
	Left bool
}

// A Pair is an attribute of a condition's own stream and one of an earlier stream, by their indexes in Record.Attrs.
type Pair struct {
	Own           int
	Stream, Other int
}

// validIn reports whether the pair can be part of a stream's condition.
func (p Pair) validIn(stream int) bool {
	ofEarlierStream := p.Stream >= 0 && p.Stream < stream
	return ofEarlierStream && p.Own >= 0 && p.Other >= 0
}

// A Band holds if two attributes, which are decimal numbers, differ by at most Distance.
type Band struct {
	Pair
	Distance string
}

// A Record is one element of a stream.
type Record struct {
	ID      uint64 // the caller's, returned with each result
	Time    Time
	Attrs   []string // what it is joined on; "" is null, which matches nothing
	Payload string
}

// A Part is one stream's record in a result.
type Part struct {
	Present bool // false where a left join found none
	ID      uint64
	Payload string
}

// An input is one side of an operator. Input 0 is the combinations of all earlier streams, and its times are base
// times.
type input struct {
	stream        int // the first in its bodies
	before, after Time
	ends          []*end
	frontier      Time   // no tuple that is yet to come has a span that starts before this
	route         []*end // the order in which an arrival probes the others; see miner.go
}

// A span is the base times that a tuple can be joined with.
type span struct{ lo, hi Time }

func (in *input) span(t Time) span { return span{t - in.after, t + in.before} }

// meet returns what two spans have in common, and whether that is anything.
func (s span) meet(o span) (span, bool) {
	m := span{max(s.lo, o.lo), min(s.hi, o.hi)}
	return m, m.lo <= m.hi
}

func (s span) meets(o span) bool { return max(s.lo, o.lo) <= min(s.hi, o.hi) }

// join returns the least span that covers both.
func (s span) join(o span) span { return span{min(s.lo, o.lo), max(s.hi, o.hi)} }

var noSpan = span{2 * MaxTime, 2 * MinTime}

// compile makes the operators, first to last.
func compile(conditions []Condition) (operators []*operator, err error) {
	if len(conditions) == 0 {
		return nil, errors.New("a join needs two streams")
	}
	var op *operator
	for i, c := range conditions {
		stream := i + 1
		pairs := c.Key
		if c.Band != nil {
			pairs = append(slices.Clip(pairs), c.Band.Pair)
		}
		switch {
		case len(pairs) == 0:
			return nil, fmt.Errorf("stream %d has neither key nor band", stream)
		case slices.ContainsFunc(pairs, func(p Pair) bool { return !p.validIn(stream) }):
			return nil, fmt.Errorf("stream %d names an attribute that is not of an earlier stream", stream)
		case max(c.Before, c.After) > MaxTime/4 || min(c.Before, c.After) < 0:
			return nil, fmt.Errorf("the window of stream %d is negative or too long", stream)
		}
		if op == nil || !op.takes(c, pairs) {
			op = &operator{left: c.Left, banded: c.Band != nil, inputs: []*input{{frontier: 2 * MinTime}}}
			operators = append(operators, op)
		}
		if err := op.addInput(stream, c, pairs); err != nil {
			return nil, err
		}
	}
	return operators, nil
}

// inputOf returns the input whose bodies hold a stream.
func (op *operator) inputOf(stream int) int {
	i := len(op.inputs) - 1
	for op.inputs[i].stream > stream {
		i--
	}
	return i
}

// takes reports whether a condition can be one more input of a MINER operator.
func (op *operator) takes(c Condition, pairs []Pair) bool {
	isInnerBand := op.banded && !op.left
	addsInnerBand := c.Band != nil && !c.Left
	if !isInnerBand || !addsInnerBand {
		return false
	}
	// A condition has two ends, so all of its earlier attributes must be of one input.
	parent := op.inputOf(pairs[0].Stream)
	return !slices.ContainsFunc(pairs, func(p Pair) bool { return op.inputOf(p.Stream) != parent })
}

func (op *operator) addInput(stream int, c Condition, pairs []Pair) error {
	parent := &end{input: op.inputOf(pairs[0].Stream), index: len(op.ends), banded: c.Band != nil}
	child := &end{input: len(op.inputs), index: len(op.ends) + 1, banded: c.Band != nil}
	parent.far = child
	child.far = parent
	for _, p := range pairs {
		parent.places = append(parent.places, place{p.Stream - op.inputs[parent.input].stream, p.Other})
		child.places = append(child.places, place{0, p.Own})
	}
	if c.Band != nil {
		distance, ok := value.ParseNumber(c.Band.Distance)
		if !ok || distance.Sign() < 0 {
			return fmt.Errorf("the distance of stream %d is not a number from 0 up", stream)
		}
		for _, e := range []*end{parent, child} {
			e.distance = distance
			e.width = ordOf(distance)
		}
	}
	op.inputs[parent.input].ends = append(op.inputs[parent.input].ends, parent)
	op.inputs = append(op.inputs, &input{
		stream:   stream,
		before:   c.Before,
		after:    c.After,
		ends:     []*end{child},
		frontier: 2 * MinTime,
	})
	op.ends = append(op.ends, parent, child)
	op.window = max(op.window, c.Before+c.After)
	return nil
}
