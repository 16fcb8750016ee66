package flow

import "github.com/enrichd/enrichd/internal/data/value"

// An Arena holds many small strings in a few blocks, which are freed when none of their strings is in use.
type Arena struct {
	block          []byte
	used, reserved int
}

// NewArena returns an arena whose first block has the expected size.
func NewArena(expected int) Arena {
	return Arena{block: make([]byte, 0, expected), reserved: expected}
}

// Keep returns a copy of b.
func (a *Arena) Keep(b []byte) string {
	if len(b) > cap(a.block)-len(a.block) {
		a.block = make([]byte, 0, max(len(b), a.reserved/4, 256))
		a.reserved += cap(a.block)
	}
	start := len(a.block)
	a.block = append(a.block, b...)
	a.used += len(b)
	return value.Borrow(a.block[start:])
}

// Used returns the bytes of the strings.
func (a *Arena) Used() int { return a.used }

// Reserved returns the bytes of the blocks.
func (a *Arena) Reserved() int { return a.reserved }
