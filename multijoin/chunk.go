package multijoin

import (
	"encoding/binary"
	"math/bits"
	"unsafe"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// A chunk is partials that are joined with the next input together. The more of them it holds, the less often each
// run is visited.
type chunk struct {
	partials []partial
	data     []byte
	origins  []origin // by partial, for input 0 of a left join
	// starts indexes the partials once they are in key order. Their range of hashes is cut into equal steps of
	// 1<<shift, and starts has the first partial at or after the beginning of each step.
	starts []int32
	shift  int
	inner  spill.Cursor // in the run that is being searched
	bodies []string     // by input: those of the partial that is being tried
}

// A partial is an outer tuple with the members that have been found for it.
type partial struct {
	key     key // the next member is within reach of it
	span    span
	arrival stamp  // the outer tuple's; all other members came before
	seen    stamp  // when memory was searched for the next member: runs that departed later hold nothing new
	at      uint32 // in the chunk's data: a body for each input, after its length
	missed  bool   // a member had departed by the arrival
}

// An origin is where an outer tuple is marked as unmatched: its mark in memory, or its ordinal in a run.
type origin struct {
	mark    *mark
	run     *run
	ordinal int64
}

func (c *chunk) reset() {
	clear(c.origins)
	clear(c.bodies)
	c.partials = c.partials[:0]
	c.origins = c.origins[:0]
	c.data = c.data[:0]
}

// bytes includes the room that appending may have left unused.
func (c *chunk) bytes() int64 {
	const partialBytes = int(unsafe.Sizeof(partial{}) + unsafe.Sizeof(c.starts[0]))
	const originBytes = int(unsafe.Sizeof(origin{}))
	used := len(c.data) + len(c.partials)*partialBytes + len(c.origins)*originBytes
	return int64(used) * 9 / 8
}

// add copies the bodies, which a cursor only lends.
func (c *chunk) add(p partial, bodies []string) {
	p.at = uint32(len(c.data))
	for _, body := range bodies {
		c.data = append(binary.AppendUvarint(c.data, uint64(len(body))), body...)
	}
	c.partials = append(c.partials, p)
}

// bodiesOf returns a slice that is valid until the next call.
func (c *chunk) bodiesOf(p *partial) []string {
	rest := borrow(c.data[p.at:])
	for input := range c.bodies {
		c.bodies[input], rest = cutSized(rest)
	}
	return c.bodies
}

// index fills starts, for partials that are in key order.
func (c *chunk) index() {
	lo := c.partials[0].key.Hash
	hi := c.partials[len(c.partials)-1].key.Hash
	c.shift = max(0, bits.Len64(hi-lo)-bits.Len(uint(len(c.partials)))+1) // no more steps than partials
	c.starts = c.starts[:0]
	for i := range c.partials {
		step := int((c.partials[i].key.Hash - lo) >> c.shift)
		for len(c.starts) <= step {
			c.starts = append(c.starts, int32(i))
		}
	}
}

// skipBefore returns the first partial from i on that reaches k or beyond.
func (c *chunk) skipBefore(i int, to *end, k key) int {
	if lo := c.partials[0].key.Hash; k.Hash > lo {
		step := min((k.Hash-lo)>>c.shift, uint64(len(c.starts)-1))
		i = max(i, int(c.starts[step]))
	}
	// The rest of the way is short, except for a hot key or a band, so the search gallops: its stride
	// doubles while it falls short, and shrinks when it overshoots.
	for stride := 1; stride > 0; {
		if at := i + stride - 1; at < len(c.partials) && to.endsBefore(c.partials[at].key, k) {
			i += stride
			stride *= 2
			continue
		}
		stride /= 2
		if stride > 1 {
			stride /= 2
		}
	}
	return i
}
