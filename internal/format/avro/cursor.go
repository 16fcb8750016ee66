package avro

import (
	"fmt"
	"math"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/pick"
)

// A message may hold baseWork values, and workPerByte more for each of its bytes. Without that limit a few bytes
// could keep the reader busy for ever, since a null or an empty record takes no bytes.
const baseWork, workPerByte = 1 << 16, 32

// A cursor moves through one message. After a failure its methods return zeros, and its loops end.
type cursor struct {
	s        string
	i        int
	out      *pick.Tuple
	work     int               // how many more fields and elements may be visited
	cause    *deadletter.Cause // the first failure
	valueErr error             // why a logical type within the present value did not convert; the message is still valid
}

func (c *cursor) fail(cause *deadletter.Cause) {
	if c.cause == nil {
		c.cause = cause
	}
	c.i = len(c.s)
}

func (c *cursor) malformed(format string, args ...any) {
	if c.cause == nil {
		c.fail(deadletter.Because(deadletter.Malformed, "invalid Avro after %d bytes: %s", c.i, fmt.Sprintf(format, args...)))
	}
}

// descend reports whether to go on into count values inside a record, array or map at depth.
func (c *cursor) descend(depth, count int) bool {
	c.work -= count
	switch {
	case c.cause != nil:
	case depth >= jsonscan.MaxDepth:
		c.fail(pick.TooDeep())
	case c.work < 0:
		c.fail(deadletter.Because(deadletter.TooLarge, "the message holds too many values for its %d bytes", len(c.s)))
	}
	return c.cause == nil
}

// long reads a zig-zag varint.
func (c *cursor) long() int64 {
	var u uint64
	for i, shift := c.i, uint(0); i < len(c.s); i, shift = i+1, shift+7 {
		b := c.s[i]
		if shift == 63 && b > 1 {
			c.malformed("a number has more than 64 bits")
			return 0
		}
		u |= uint64(b&0x7F) << (shift & 63)
		if b < 0x80 {
			c.i = i + 1
			return int64(u>>1) ^ -int64(u&1)
		}
	}
	c.malformed("it ends too early")
	return 0
}

func (c *cursor) int() int64 {
	n := c.long()
	if n != int64(int32(n)) {
		c.malformed("%d is too large for an int", n)
	}
	return n
}

// index reads the number of one of count branches or symbols. For any other it fails with complaint, and returns -1.
func (c *cursor) index(count int, complaint string) int {
	n := c.long()
	if uint64(n) >= uint64(count) {
		c.malformed("the %s %d", complaint, n)
		return -1
	}
	return int(n)
}

func (c *cursor) take(n int64) string {
	if uint64(n) > uint64(len(c.s)-c.i) {
		c.malformed("a value of %d bytes does not fit in the %d that are left", n, len(c.s)-c.i)
		return ""
	}
	c.i += int(n)
	return c.s[c.i-int(n) : c.i]
}

func (c *cursor) bool() bool {
	b := c.take(1)
	if b > "\x01" {
		c.malformed("%d is not a boolean", b[0])
	}
	return b == "\x01"
}

func (c *cursor) littleEndian(size int64) (u uint64) {
	s := c.take(size)
	for i := len(s) - 1; i >= 0; i-- {
		u = u<<8 | uint64(s[i])
	}
	return u
}

// elements calls read for each element of an array, or each entry of a map.
func (c *cursor) elements(depth int, read func()) {
	for c.descend(depth, 0) {
		count := c.long()
		size := int64(0)
		if count == 0 {
			return
		}
		sized := count < 0 // a negative count is followed by the block's size in bytes
		if sized {
			count = -max(count, -math.MaxInt64)
			size = c.long()
		}
		start := c.i
		for ; count > 0 && c.descend(depth, 1); count-- {
			read()
		}
		if sized && int64(c.i-start) != size {
			c.malformed("a block has %d bytes, not the %d that it says", c.i-start, size)
		}
	}
}
