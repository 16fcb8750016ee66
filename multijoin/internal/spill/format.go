package spill

import (
	"encoding/binary"
	"hash/crc32"
	"math"
	"os"
	"unsafe"
)

// A Key orders tuples: by the hash of what must be equal, and then by the number that must be near.
type Key struct {
	Hash uint64
	Ord  float64
}

// Less reports whether k comes before other.
func (k Key) Less(other Key) bool {
	return k.Hash < other.Hash || k.Hash == other.Hash && k.Ord < other.Ord
}

// A Tuple is stored as its hash, its Ord if the section has those, time, stamp, the body's length as a varint,
// and the body.
type Tuple struct {
	Key   Key
	Time  int64
	Stamp uint64
	Body  string
}

// A Run is a file that has been written.
type Run struct {
	path     string
	Size     int64
	Sections []Section
}

// Remove deletes the file.
func (r *Run) Remove() error { return os.Remove(r.path) }

// MemoryBytes returns what the run takes in memory.
func (r *Run) MemoryBytes() int {
	bytes := int(unsafe.Sizeof(*r)) + len(r.path)
	for _, s := range r.Sections {
		bytes += int(unsafe.Sizeof(s)) + cap(s.pages)*int(unsafe.Sizeof(extent{}))
	}
	return bytes
}

// A Section is tuples in key order.
type Section struct {
	hasOrd bool
	pages  []extent
}

// An extent is a block or a page.
type extent struct {
	first, last Key
	offset      int64
	ordinal     int64 // of a block's first tuple in its section; of a page, how many blocks it lists
	size, crc   uint32
}

const (
	blockBytes    = 8 << 10
	blocksPerPage = 32
	keyBytes      = 16
	extentBytes   = 56
	// A key sets 4 bits of one word, and there are 12 bits for each: about 1 absent key in 80 passes.
	filterBitsPerKey = 12
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func (e *extent) append(dst []byte) []byte {
	for _, word := range [...]uint64{
		e.first.Hash, math.Float64bits(e.first.Ord), e.last.Hash, math.Float64bits(e.last.Ord),
		uint64(e.offset), uint64(e.ordinal), uint64(e.size)<<32 | uint64(e.crc),
	} {
		dst = le.AppendUint64(dst, word)
	}
	return dst
}

func readKey(b []byte) Key { return Key{le.Uint64(b), math.Float64frombits(le.Uint64(b[8:]))} }

func readExtent(b []byte) extent {
	word := func(i int) uint64 { return le.Uint64(b[8*i:]) }
	return extent{
		first:   readKey(b),
		last:    readKey(b[keyBytes:]),
		offset:  int64(word(4)),
		ordinal: int64(word(5)),
		size:    uint32(word(6) >> 32),
		crc:     uint32(word(6)),
	}
}

// filterBits returns where in a filter a hash belongs. It uses the low bits, since sorted neighbours share the high
// ones.
func filterBits(filter []byte, hash uint64) (word []byte, bits uint64) {
	at := 8 * ((hash >> 24 & 0xFFFFF) * uint64(len(filter)/8) >> 20)
	return filter[at : at+8], 1<<(hash&63) | 1<<(hash>>6&63) | 1<<(hash>>12&63) | 1<<(hash>>18&63)
}
