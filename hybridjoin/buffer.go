package hybridjoin

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"unsafe"
)

// A Buffer takes the rows of one probe: it is the paper's disk buffer.
type Buffer struct {
	ranged   bool
	keys     []string // those asked for; of a range, those found
	keyBytes []byte   // the memory of a range's keys
	data     []byte   // rows, as in Rows
	runs     []run
	rows     int
	maxRows  int
	maxBytes int
	counting bool         // rows past maxBytes are counted and measured, instead of making it full
	skipped  int          // their bytes
	refusals map[int]Rows // by place in keys
	full     bool
	err      error
}

// A run is rows of one key that came one after another.
type run struct {
	key        int32 // its place in Buffer.keys
	rows       int32
	start, end int // in Buffer.data
}

const runBytes = int(unsafe.Sizeof(run{}))

// Limit returns the most rows that are worth reading.
func (b *Buffer) Limit() int { return b.maxRows }

// Add copies a row and its key. It returns false once the buffer takes no more.
func (b *Buffer) Add(key string, row []byte) bool {
	if b.full {
		return false
	}
	last := len(b.runs) - 1
	if last < 0 || b.keys[b.runs[last].key] != key {
		index, ok := b.index(key)
		if !ok {
			b.full = true
			b.err = fmt.Errorf("the master gave a row for the key %q, which was not asked for", key)
			return false
		}
		b.runs = append(b.runs, run{key: int32(index), start: len(b.data)})
		last++
	}
	if b.counting && b.size() > b.maxBytes {
		b.skipped += binary.MaxVarintLen32 + len(row)
	} else {
		b.data = appendRow(b.data, row)
	}
	b.runs[last].end = len(b.data)
	b.runs[last].rows++
	b.rows++
	outOfBytes := !b.counting && b.size() > b.maxBytes
	b.full = b.rows >= b.maxRows || outOfBytes
	return !b.full
}

// Refuse gives one key of ProbeKeys an error that wraps ErrBadKey, in place of any rows. It is for a Master that can
// tell which key is bad, and spares the Join the halving.
func (b *Buffer) Refuse(key string, err error) {
	index, asked := slices.BinarySearch(b.keys, key)
	if b.ranged || !asked {
		b.err = fmt.Errorf("the master refused the key %q, which was not asked for", key)
		return
	}
	if b.refusals == nil {
		b.refusals = map[int]Rows{}
	}
	b.refusals[index] = refused(err)
}

func (b *Buffer) size() int { return len(b.data) + len(b.keyBytes) + len(b.runs)*runBytes }

// index returns a key's place in b.keys. A range adds each new key; a probe for keys knows them all beforehand.
func (b *Buffer) index(key string) (int, bool) {
	if b.ranged {
		start := len(b.keyBytes)
		b.keyBytes = append(b.keyBytes, key...)
		b.keys = append(b.keys, frozen(b.keyBytes[start:]))
		return len(b.keys) - 1, true
	}
	if n := len(b.runs); n > 0 { // an index scan gives the keys in order
		if next := int(b.runs[n-1].key) + 1; next < len(b.keys) && b.keys[next] == key {
			return next, true
		}
	}
	return slices.BinarySearch(b.keys, key)
}

// group sets each key's rows. A key with more than maxRows fails.
func (b *Buffer) group(into []Rows, maxRows int) {
	byKey := func(x, y run) int { return int(x.key - y.key) }
	if !slices.IsSortedFunc(b.runs, byKey) {
		slices.SortStableFunc(b.runs, byKey)
	}
	for runs := b.runs; len(runs) > 0; {
		first := runs[0]
		n := 1
		rows := int(first.rows)
		for ; n < len(runs) && runs[n].key == first.key; n++ {
			rows += int(runs[n].rows)
		}
		switch {
		case rows > maxRows:
			into[first.key] = tooManyRows
		case n == 1:
			into[first.key] = Rows{frozen(b.data[first.start:first.end])}
		default:
			var joined strings.Builder
			for _, r := range runs[:n] {
				joined.Write(b.data[r.start:r.end])
			}
			into[first.key] = Rows{joined.String()}
		}
		runs = runs[n:]
	}
	for index, refusal := range b.refusals {
		into[index] = refusal
	}
}

// frozen returns bytes that will not change as a string.
func frozen(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
