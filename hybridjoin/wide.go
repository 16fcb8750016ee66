package hybridjoin

import (
	"hash/maphash"

	"github.com/dgraph-io/ristretto/v2"
)

// wideOverhead is what ristretto spends on an entry beside its bytes: a slot in its store, one in its
// policy, and its frequency counters. Evictions leave its maps about a third full.
// TestMemoryIsCountedInRealBytes holds this figure to the heap.
const wideOverhead = 256

// wideCache is the part of H_R for wide rows and for keys with many rows. ristretto weighs an entry's
// frequency against its size, and a hit shares the entry's bytes where narrowCache would have to copy them.
type wideCache struct {
	cache   *ristretto.Cache[uint64, string] // nil until there is an entry
	size    int64
	builtAt int64 // the size that its counters were made for
	peak    int64 // the largest size since
}

// get returns an entry whose stamp is 0 if there is none. ristretto keeps no keys, so the entry's own is checked.
func (c *wideCache) get(key string) hotEntry {
	if c.cache != nil {
		if entry, ok := c.cache.Get(maphash.String(seed, key)); ok {
			if e := parseHotEntry(entry); e.key == key {
				return e
			}
		}
	}
	return hotEntry{}
}

func (c *wideCache) set(key, entry string) {
	if c.cache == nil {
		c.build()
	}
	c.cache.Set(maphash.String(seed, key), entry, wideCost(len(entry)))
}

func wideCost(entry int) int64 {
	const rounding = 12 // to the allocator's size class
	return int64(entry + entry/16 + rounding + wideOverhead)
}

func (c *wideCache) used() int64 {
	if c.cache == nil {
		return 0
	}
	return c.size - c.cache.RemainingCost()
}

func (c *wideCache) build() {
	const countersPerEntry = 4
	var err error
	c.builtAt = c.size
	c.peak = c.size
	c.cache, err = ristretto.NewCache(&ristretto.Config[uint64, string]{
		NumCounters:        max(1024, c.size/wideCost(widestNarrow)*countersPerEntry),
		MaxCost:            c.size,
		BufferItems:        256,
		IgnoreInternalCost: true,
	})
	if err != nil {
		panic(err) // only for a count or size that is not positive
	}
}

// resize keeps what fits. ristretto cannot add counters, gives no memory back and evicts only to
// admit, so for more than a modest change the entries move to a new cache.
func (c *wideCache) resize(size int64) {
	old := c.cache
	c.size = size
	if old == nil {
		return
	}
	modest := size > c.peak*7/8 && size <= 2*c.builtAt
	if modest {
		c.peak = max(c.peak, size)
		old.UpdateMaxCost(size)
		return
	}
	defer old.Close()
	c.cache = nil
	if size == 0 {
		return
	}
	moved := 0
	old.IterValues(func(entry string) (stop bool) {
		c.set(parseHotEntry(entry).key, entry)
		moved++
		if moved%1024 != 0 {
			return false
		}
		c.cache.Wait() // or its queue would overflow and drop entries
		return c.cache.RemainingCost() < wideCost(widestNarrow)
	})
}
