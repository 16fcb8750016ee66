package enrich

import "github.com/enrichd/enrichd/internal/data/value"

// An arena holds many small strings in a few blocks, which are freed when none of their strings is in use.
type arena struct {
	block          []byte
	used, reserved int
}

func newArena(expected int) arena { return arena{block: make([]byte, 0, expected), reserved: expected} }

func (a *arena) keep(b []byte) string {
	if len(b) > cap(a.block)-len(a.block) {
		a.block = make([]byte, 0, max(len(b), a.reserved/4, 256))
		a.reserved += cap(a.block)
	}
	start := len(a.block)
	a.block = append(a.block, b...)
	a.used += len(b)
	return value.Borrow(a.block[start:])
}
