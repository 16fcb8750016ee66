package multijoin

import (
	"math"

	"github.com/cespare/xxhash/v2"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// An end is one side of a condition: the attributes of one input. Memory has an index, and a run a section, for each.
type end struct {
	input  int
	index  int  // among the operator's ends
	far    *end // the other side
	places []place

	banded   bool // the last place is the band's
	distance value.Value
	width    float64

	probes, matches float64 // recent ones, in this end's index
}

// A key only narrows the search: hashes can collide, and Ord is a rounded number. meets decides.
type key = spill.Key

// ordLimit keeps sums of Ords finite.
const ordLimit = 1e300

func ordOf(number value.Value) float64 {
	f, _ := number.Float(64)
	return min(max(f, -ordLimit), ordLimit)
}

func (e *end) equalPlaces() []place {
	if e.banded {
		return e.places[:len(e.places)-1]
	}
	return e.places
}

func (e *end) number(body string) (value.Value, bool) {
	return value.ParseNumber(e.places[len(e.places)-1].in(body))
}

// keyOf returns a body's key. If an attribute is null it returns false, and a key that spreads such bodies out.
func (e *end) keyOf(body string) (k key, ok bool) {
	for _, p := range e.equalPlaces() {
		attr := p.in(body)
		if attr == "" {
			return key{Hash: xxhash.Sum64String(body)}, false
		}
		k.Hash = k.Hash*0x9E3779B97F4A7C15 + xxhash.Sum64String(attr)
	}
	if e.banded {
		number, ok := e.number(body)
		if !ok {
			return key{Hash: xxhash.Sum64String(body)}, false
		}
		k.Ord = ordOf(number)
	}
	return k, true
}

// slack is far more than rounding can have moved an Ord.
func (e *end) slack(ord float64) float64 { return 1e-12*(math.Abs(ord)+e.width) + 1e-300 }

// reach returns the keys between which all matches of a key lie.
func (e *end) reach(k key) (low, high key) {
	if !e.banded {
		return k, k
	}
	by := e.width + e.slack(k.Ord)
	if e.width == ordLimit { // the distance was capped, so any two numbers may be within it
		by = 4 * ordLimit
	}
	return key{Hash: k.Hash, Ord: k.Ord - by}, key{Hash: k.Hash, Ord: k.Ord + by}
}

// reaches reports whether the reach of a key starts at or before another.
func (e *end) reaches(k, other key) bool {
	if k.Hash != other.Hash {
		return k.Hash < other.Hash
	}
	low, _ := e.reach(k)
	return !other.Less(low)
}

// endsBefore reports whether the reach of a key ends before another.
func (e *end) endsBefore(k, other key) bool {
	if k.Hash != other.Hash {
		return k.Hash < other.Hash
	}
	_, high := e.reach(k)
	return high.Less(other)
}

// meets decides exactly whether a body of this end and one of the far end meet the condition.
func (e *end) meets(body, far string) bool {
	for i, p := range e.equalPlaces() {
		if attr := p.in(body); attr == "" || attr != e.far.places[i].in(far) {
			return false
		}
	}
	if !e.banded {
		return true
	}
	a, okA := e.number(body)
	b, okB := e.far.number(far)
	if !okA || !okB {
		return false
	}
	if value.CompareNumbers(a, b) < 0 {
		a, b = b, a
	}
	difference, err := value.Sub(a, b)
	return err == nil && value.CompareNumbers(difference, e.distance) <= 0
}
