package hybridjoin

import (
	"encoding/binary"
	"hash/maphash"

	"github.com/dgraph-io/ristretto/v2"
)

// hotOverhead is what ristretto spends on an entry beside its bytes: a slot in its store, one in its
// policy, and its frequency counters. TestMemoryIsCountedInRealBytes holds it to the heap.
const hotOverhead = 152

// hot is H_R. ristretto keeps no keys, and a Set may land long after it was made, so an entry carries
// its key and the moment before its rows were read, and get checks both.
type hot struct {
	cache   *ristretto.Cache[uint64, string] // nil while the size is 0
	seed    maphash.Seed
	size    int64
	builtAt int64 // the size that its counters were made for
	peak    int64 // the largest size since
}

func (h *hot) get(key string, notBefore moment) (Rows, bool) {
	if h.cache == nil {
		return Rows{}, false
	}
	packed, ok := h.cache.Get(maphash.String(h.seed, key))
	if !ok {
		return Rows{}, false
	}
	stamp, held, rows := unpackHot(packed)
	return rows, held == key && stamp >= notBefore
}

func (h *hot) set(key string, stamp moment, rows Rows) {
	if h.cache == nil || int64(rows.Size()) > h.size/4 {
		return
	}
	packed := make([]byte, 0, 8+binary.MaxVarintLen32+len(key)+rows.Size())
	packed = binary.AppendUvarint(binary.LittleEndian.AppendUint64(packed, uint64(stamp)), uint64(len(key)))
	h.store(key, frozen(append(append(packed, key...), rows.packed...)))
}

func (h *hot) store(key, packed string) {
	const rounding = 12 // to the allocator's size class
	h.cache.Set(maphash.String(h.seed, key), packed, int64(len(packed)+len(packed)/16+rounding+hotOverhead))
}

func unpackHot(packed string) (stamp moment, key string, rows Rows) {
	stamp = moment(binary.LittleEndian.Uint64([]byte(packed[:8])))
	size, at := uvarint(packed[8:])
	at += 8
	return stamp, packed[at : at+size], Rows{packed[at+size:]}
}

func (h *hot) used() int64 {
	if h.cache == nil {
		return 0
	}
	return h.size - h.cache.RemainingCost()
}

// resize keeps what fits. ristretto cannot add counters, gives no memory back and evicts only to
// admit, so for more than a modest growth the entries move to a new cache.
func (h *hot) resize(size int64) {
	if size == h.size {
		return
	}
	old := h.cache
	h.size = size
	if old != nil && size > h.peak*7/8 && size <= 2*h.builtAt {
		h.peak = max(h.peak, size)
		old.UpdateMaxCost(size)
		return
	}
	defer old.Close()
	if h.cache, h.builtAt, h.peak = nil, size, size; size == 0 {
		return
	}
	const countersPerEntry, smallEntry = 4, hotOverhead + 48
	var err error
	h.cache, err = ristretto.NewCache(&ristretto.Config[uint64, string]{
		NumCounters: max(1024, size/smallEntry*countersPerEntry), MaxCost: size, BufferItems: 256, IgnoreInternalCost: true,
	})
	if err != nil {
		panic(err) // only for a count or size that is not positive
	}
	moved := 0
	old.IterValues(func(packed string) (stop bool) {
		_, key, _ := unpackHot(packed)
		h.store(key, packed)
		if moved++; moved%1024 != 0 {
			return false
		}
		h.cache.Wait() // or its queue would overflow and drop entries
		return h.cache.RemainingCost() < smallEntry
	})
}
