package registry

import (
	"sync"
	"time"
)

// unusableFor is how long a failure is cached. It is short, because an id that is unknown now may reach this
// registry from its leader in a moment.
const unusableFor = 2 * time.Second

// A cache keeps replies by subject and id. When it is full it starts anew: a pipeline meets few schemas, and
// decoders keep what they have compiled.
type cache struct {
	mu      sync.Mutex
	entries map[query]entry
	bytes   int
}

type entry struct {
	schema *Schema
	err    error
	at     time.Time
}

func (c *cache) get(q query) (entry, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e, ok := c.entries[q]
	return e, ok && (e.err == nil || time.Since(e.at) < unusableFor)
}

func (c *cache) put(q query, schema *Schema, err error) {
	const capacity, overhead = 2 << 20, 256
	size := overhead
	if schema != nil {
		size += schema.Size()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.bytes += size
	if c.entries == nil || c.bytes > capacity {
		c.entries = map[query]entry{}
		c.bytes = size
	}
	c.entries[q] = entry{schema, err, time.Now()}
}

// Size returns the bytes of the schema's text and that of its references.
func (s *Schema) Size() int {
	size := len(s.Text)
	for _, r := range s.References {
		size += len(r.Text)
	}
	return size
}
