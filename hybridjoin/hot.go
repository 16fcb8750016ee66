package hybridjoin

import (
	"encoding/binary"
	"hash/maphash"

	"github.com/dgraph-io/ristretto/v2"
)

// hotOverhead is what ristretto spends on an entry beside its bytes: a slot in its store, one in its
// policy, and its frequency counters. Evictions leave its maps about a third full.
// TestMemoryIsCountedInRealBytes holds this figure to the heap.
const hotOverhead = 256

// hot is H_R. ristretto keeps no keys, and a Set may land long after it was made, so an entry carries
// its key and the moment before its rows were read, and get checks both.
type hot struct {
	cache   *ristretto.Cache[uint64, string] // nil while the size is 0
	seed    maphash.Seed
	size    int64
	builtAt int64 // the size that its counters were made for
	peak    int64 // the largest size since
	room    int64 // as of the last call of used, less what has been stored since
	missed  doorkeeper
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

// set offers a key's rows, for which some tuples have waited. Offering one to ristretto costs about half as much as
// probing for it, and most keys that miss never come again. So once H_R is full, a key must have missed twice.
func (h *hot) set(key string, stamp moment, rows Rows, tuples int) {
	if int64(rows.Size()) > h.size/4 {
		return
	}
	if hash := maphash.String(h.seed, key); tuples > 1 || h.room > 0 || h.missed.testAndSet(hash) {
		packed := make([]byte, 0, 8+binary.MaxVarintLen32+len(key)+rows.Size())
		packed = binary.AppendUvarint(binary.LittleEndian.AppendUint64(packed, uint64(stamp)), uint64(len(key)))
		h.store(hash, frozen(append(append(packed, key...), rows.packed...)))
	}
}

// hotHeader is what a usual entry has before its rows.
const hotHeader = 8 + 1 + 8

func hotCost(packed int) int64 {
	const rounding = 12 // to the allocator's size class
	return int64(packed + packed/16 + rounding + hotOverhead)
}

func (h *hot) store(hash uint64, packed string) {
	cost := hotCost(len(packed))
	h.room -= cost
	h.cache.Set(hash, packed, cost)
}

// A doorkeeper remembers recent hashes in one bit each, and starts again when a sixteenth of its bits are set.
type doorkeeper struct {
	words []uint64
	set   int
}

func (d *doorkeeper) testAndSet(hash uint64) bool {
	word, bit := &d.words[(hash>>32)*uint64(len(d.words))>>32], uint64(1)<<(hash&63)
	if *word&bit != 0 {
		return true
	}
	if d.set++; d.set > 4*len(d.words) {
		clear(d.words)
		d.set = 0
	}
	*word |= bit
	return false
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
	free := h.cache.RemainingCost()
	h.room = free - h.size/32
	return h.size - free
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
	if *h = (hot{seed: h.seed, size: size, builtAt: size, peak: size}); size == 0 {
		return
	}
	const countersPerEntry, smallEntry = 4, hotOverhead + 48
	h.missed = doorkeeper{words: make([]uint64, 1+size/smallEntry/4)} // it forgets after as many keys as H_R holds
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
		h.store(maphash.String(h.seed, key), packed)
		if moved++; moved%1024 != 0 {
			return false
		}
		h.cache.Wait() // or its queue would overflow and drop entries
		return h.cache.RemainingCost() < smallEntry
	})
}
