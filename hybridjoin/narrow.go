package hybridjoin

// narrowCache is the part of H_R for entries of up to widestNarrow bytes, which most master rows make. It spends
// 13 bytes on each where ristretto spends 256, so it holds five times as many, and the garbage collector has
// nothing to look at.
//
// Entries are appended to a queue of segments. To make room the oldest segment is emptied: an entry that has been
// used since it last came round goes to the end of the queue again, and the others are forgotten.
type narrowCache struct {
	index    slots    // of places, with their uses
	segments [][]byte // by number; nil if the number is free
	queue    []int    // numbers, oldest first
	free     []int
	spare    []byte // an emptied segment
	bytes    int64  // of the segments in the queue
	size     int64
	touched  uint64 // keeps the compiler from dropping reads that are made for their effect
}

const widestNarrow = 256

// A number in the index is a count of uses, a segment's number plus one, and an offset.
const (
	offsetBits = 16
	placeBits  = numberBits - 2
	placeMask  = 1<<placeBits - 1
	oneUse     = 1 << placeBits
	mostUses   = 3 * oneUse
	mostNarrow = 1 << (placeBits - 1) // bytes
)

func placeOf(segment, offset int) uint64 { return uint64(segment+1)<<offsetBits | uint64(offset) }

// at returns the rest of a segment, from the entry that a number of the index points to.
func (c *narrowCache) at(number uint64) []byte {
	return c.segments[number&placeMask>>offsetBits-1][uint16(number):]
}

func (c *narrowCache) used() int64 { return c.bytes + c.index.bytes() }

func (c *narrowCache) segmentBytes() int {
	return int(min(max(c.size/64, 2*widestNarrow), 1<<offsetBits))
}

// prefetch reads the memory that look-ups of some keys will need. These reads do not depend on each other,
// so the processor overlaps their waits, which are most of a look-up's time.
func (c *narrowCache) prefetch(hashes []keyHash) {
	var sum uint64
	for _, hash := range hashes {
		sum += c.index.touch(hash)
	}
	var numbers [groupSize]uint64
	n := 0
	for _, hash := range hashes {
		numbers[n], _ = c.index.first(hash)
		if numbers[n] != 0 {
			n++
		}
	}
	for _, number := range numbers[:n] {
		entry := c.at(number)
		sum += uint64(entry[0] + entry[min(len(entry)-1, 39)]) // an entry often spans two cache lines
	}
	c.touched += sum
}

// find returns a key's entry, which is valid until the next change, with its number and its place in the index.
func (c *narrowCache) find(hash keyHash, key string) (e hotEntry, number uint64, at int) {
	for number, at = c.index.first(hash); number != 0; number, at = c.index.next(hash, at) {
		e = parseHotEntry(frozen(c.at(number)))
		if e.key == key {
			return e, number, at
		}
	}
	return hotEntry{}, 0, 0
}

// get returns an entry whose stamp is 0 if there is none. It is valid until the next change.
func (c *narrowCache) get(hash keyHash, key string) hotEntry {
	e, number, at := c.find(hash, key)
	if number != 0 && number < mostUses {
		c.index.set(at, number+oneUse)
	}
	return e
}

// set stores an entry. It evicts at most one segment, and drops the entry if that has not made room.
func (c *narrowCache) set(hash keyHash, key string, entry []byte) {
	old, number, at := c.find(hash, key)
	if old.size == len(entry) {
		copy(c.at(number), entry)
		return
	}
	if number != 0 {
		c.index.remove(at)
	}
	if !c.fits(len(entry)) && len(c.queue) > 0 {
		c.evict(oneUse)
	}
	if c.fits(len(entry)) {
		c.index.insert(hash, number&^placeMask|c.push(entry))
	}
}

// fits reports whether there is room for a new segment, or for so many bytes in the last one.
func (c *narrowCache) fits(bytes int) bool {
	free := c.size - c.used()
	return free >= int64(c.segmentBytes()) || free >= 0 && c.lastHasRoom(bytes)
}

func (c *narrowCache) lastHasRoom(bytes int) bool {
	if len(c.queue) == 0 {
		return false
	}
	last := c.segments[c.queue[len(c.queue)-1]]
	return len(last)+bytes <= cap(last)
}

func (c *narrowCache) push(entry []byte) (place uint64) {
	if !c.lastHasRoom(len(entry)) {
		c.open()
	}
	last := c.queue[len(c.queue)-1]
	place = placeOf(last, len(c.segments[last]))
	c.segments[last] = append(c.segments[last], entry...)
	return place
}

// open puts an empty segment at the end of the queue.
func (c *narrowCache) open() {
	if len(c.free) == 0 {
		c.free = append(c.free, len(c.segments))
		c.segments = append(c.segments, nil)
	}
	if cap(c.spare) != c.segmentBytes() {
		c.spare = make([]byte, 0, c.segmentBytes())
	}
	number := c.free[len(c.free)-1]
	c.free = c.free[:len(c.free)-1]
	c.queue = append(c.queue, number)
	c.segments[number] = c.spare[:0]
	c.spare = nil
	c.bytes += int64(cap(c.segments[number]))
}

// evict empties the oldest segment. An entry stays, at the end of the queue, if it can pay the cost from its uses.
func (c *narrowCache) evict(cost uint64) {
	oldest := c.queue[0]
	segment := c.segments[oldest]
	c.queue = c.queue[1:]
	c.bytes -= int64(cap(segment))
	// Entries go in groups, so that the reads of the index overlap as in prefetch.
	for start := 0; start < len(segment); {
		var hashes [groupSize]keyHash
		var ends [groupSize]int
		n := 0
		for end := start; n < groupSize && end < len(segment); n++ {
			e := parseHotEntry(frozen(segment[end:]))
			end += e.size
			hashes[n] = hashOf(e.key)
			ends[n] = end
		}
		for _, hash := range hashes[:n] {
			c.touched += c.index.touch(hash)
		}
		for i, hash := range hashes[:n] {
			number, at := c.index.first(hash)
			for number != 0 && number&placeMask != placeOf(oldest, start) {
				number, at = c.index.next(hash, at)
			}
			if number >= cost {
				c.index.set(at, (number-cost)&^placeMask|c.push(segment[start:ends[i]]))
			} else if number != 0 { // 0 means that a newer entry has replaced this one
				c.index.remove(at)
			}
			start = ends[i]
		}
	}
	c.segments[oldest] = nil
	c.free = append(c.free, oldest)
	c.spare = segment
}

// resize keeps the most used entries that fit.
func (c *narrowCache) resize(size int64) {
	c.size = min(size, mostNarrow)
	for c.used() > c.size && len(c.queue) > 0 {
		cost := uint64(oneUse)
		if c.used() >= c.size+c.size/4 { // far too large, so only entries with several uses stay
			cost *= 2
		}
		c.evict(cost)
		if 3*c.index.count < len(c.index.words) {
			c.index.rebuild()
		}
	}
}
