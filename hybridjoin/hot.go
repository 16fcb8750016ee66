package hybridjoin

import "encoding/binary"

// hot is H_R. It has a cache for narrow entries and one for wide ones.
// Each may take half of the size, and all that the other leaves.
type hot struct {
	narrow  narrowCache
	wide    wideCache
	size    int64
	room    int64 // as of the last rebalance, less what has been stored since
	missed  doorkeeper
	copies  []byte // the latest block of rows that hits have taken out of narrow
	scratch []byte
}

// A hotEntry is a key, its rows, and the moment before they were read. A set may land
// after an invalidation, so entries are never deleted: a look-up checks the stamp.
type hotEntry struct {
	stamp moment
	key   string
	rows  Rows
	size  int
}

// hotHeader is what a usual entry has before its rows: the stamp, two short lengths, and a key of 8 bytes.
const hotHeader = 8 + 2 + 8

func appendHotEntry(dst []byte, stamp moment, key string, rows Rows) []byte {
	dst = binary.LittleEndian.AppendUint64(dst, uint64(stamp))
	dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(len(key))), uint64(rows.Size()))
	return append(append(dst, key...), rows.packed...)
}

// parseHotEntry reads the entry with which s starts.
func parseHotEntry(s string) hotEntry {
	keySize, a := uvarint(s[8:])
	rowsSize, b := uvarint(s[8+a:])
	keyAt := 8 + a + b
	rowsAt := keyAt + keySize
	end := rowsAt + rowsSize
	return hotEntry{
		stamp: moment(binary.LittleEndian.Uint64([]byte(s[:8]))),
		key:   s[keyAt:rowsAt],
		rows:  Rows{s[rowsAt:end]},
		size:  end,
	}
}

// hotCost returns what H_R counts for an entry.
func hotCost(entry int) int64 {
	if entry > widestNarrow {
		return wideCost(entry)
	}
	return int64(entry + slotBytes)
}

// get returns a key's rows, unless they are too old. The caller may keep them,
// so those of the narrow cache, which reuses its memory, are copied.
func (h *hot) get(hash keyHash, key string, notBefore moment) (Rows, bool) {
	if e := h.narrow.get(hash, key); e.stamp >= notBefore {
		const block = 4 << 10
		if e.rows.Size() > cap(h.copies)-len(h.copies) {
			h.copies = make([]byte, 0, block)
		}
		start := len(h.copies)
		h.copies = append(h.copies, e.rows.packed...)
		return Rows{frozen(h.copies[start:])}, true
	}
	e := h.wide.get(key)
	return e.rows, e.stamp >= notBefore
}

// set offers a key's rows, for which some tuples have waited. Most keys that miss never
// come again, and would only push others out. So once H_R is full, a key must have missed twice.
func (h *hot) set(hash keyHash, key string, stamp moment, rows Rows, tuples int) {
	size := len(key) + rows.Size()
	if int64(size) > h.size/4 {
		return
	}
	mustHaveMissed := tuples == 1 && h.room <= 0
	if mustHaveMissed && !h.missed.testAndSet(hash) {
		return
	}
	const mostHeader = 8 + 2*2 // of a narrow entry
	h.room -= hotCost(size + mostHeader)
	if size+mostHeader > widestNarrow {
		h.wide.set(key, frozen(appendHotEntry(make([]byte, 0, size+mostHeader+4), stamp, key, rows)))
		return
	}
	h.scratch = appendHotEntry(h.scratch[:0], stamp, key, rows)
	h.narrow.set(hash, key, h.scratch)
}

// rebalance divides the size anew between the two caches, and returns the bytes in use.
func (h *hot) rebalance() int64 {
	size := h.size - h.missed.bytes()
	h.wide.resize(max(size/2, size-h.narrow.used()))
	wide := h.wide.used()
	h.narrow.resize(max(size/2, size-wide))
	used := wide + h.narrow.used() + h.missed.bytes()
	h.room = h.size - h.size/32 - used
	return used
}

// resize keeps what fits.
func (h *hot) resize(size int64) {
	if size == h.size {
		return
	}
	h.size = size
	if size < 4*widestNarrow {
		h.wide.resize(0)
		*h = hot{}
		return
	}
	h.missed = doorkeeper{words: make([]uint64, 1+size/doorkeeperShare/8)}
	h.rebalance()
}

// A doorkeeper remembers recent hashes in one bit each, and starts again when an eighth of its bits are set.
type doorkeeper struct {
	words []uint64
	set   int
}

// The doorkeeper takes one part in doorkeeperShare of H_R. It then forgets after about as many keys
// as H_R holds of usual rows.
const doorkeeperShare = 64

func (d *doorkeeper) bytes() int64 { return 8 * int64(len(d.words)) }

func (d *doorkeeper) testAndSet(hash keyHash) bool {
	word := &d.words[uint64(hash)*uint64(len(d.words))>>32]
	bit := uint64(1) << (hash & 63)
	if *word&bit != 0 {
		return true
	}
	d.set++
	if d.set > 8*len(d.words) {
		clear(d.words)
		d.set = 0
	}
	*word |= bit
	return false
}
