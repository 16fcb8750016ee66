package spill

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"os"
)

// A Writer writes runs, one after another, and reuses its buffers.
// After a failure it does nothing until Finish reports it.
type Writer struct {
	// These shape the next run. The default, 0, suits one that is read for many keys at once.
	BlockBytes, PageBlocks int

	run    *Run
	file   *os.File
	out    *bufio.Writer
	err    error
	count  int64 // tuples in the section
	block  []byte
	open   extent // the block that is being filled
	blocks []extent
	hashes []uint64 // of the page
}

// Start begins a run.
func (w *Writer) Start(dir *Dir) {
	w.run = &Run{}
	w.file = nil
	w.run.path, w.err = dir.nextPath()
	if w.err == nil {
		w.file, w.err = os.OpenFile(w.run.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	}
	if w.out == nil {
		w.out = bufio.NewWriterSize(nil, 64<<10)
	}
	w.out.Reset(w.file)
}

// Section begins the next section.
func (w *Writer) Section(hasOrd bool) {
	w.endPage()
	w.run.Sections = append(w.run.Sections, Section{hasOrd: hasOrd})
	w.count = 0
}

func (w *Writer) section() *Section { return &w.run.Sections[len(w.run.Sections)-1] }

// Add appends a tuple whose key is not less than the one before.
func (w *Writer) Add(t *Tuple) {
	if len(w.block) == 0 {
		w.open = extent{first: t.Key, ordinal: w.count}
	}
	if n := len(w.hashes); n == 0 || w.hashes[n-1] != t.Key.Hash {
		w.hashes = append(w.hashes, t.Key.Hash)
	}
	b := le.AppendUint64(w.block, t.Key.Hash)
	if w.section().hasOrd {
		b = le.AppendUint64(b, math.Float64bits(t.Key.Ord))
	}
	b = le.AppendUint64(le.AppendUint64(b, uint64(t.Time)), t.Stamp)
	w.block = append(binary.AppendUvarint(b, uint64(len(t.Body))), t.Body...)
	w.open.last = t.Key
	w.count++
	if len(w.block) >= cmp.Or(w.BlockBytes, blockBytes) {
		w.endBlock()
		if len(w.blocks) == cmp.Or(w.PageBlocks, blocksPerPage) {
			w.endPage()
		}
	}
}

// write writes w.block out as an extent.
func (w *Writer) write(e extent) extent {
	e.offset = w.run.Size
	e.size = uint32(len(w.block))
	e.crc = crc32.Checksum(w.block, castagnoli)
	if w.err == nil {
		_, w.err = w.out.Write(w.block)
	}
	w.run.Size += int64(len(w.block))
	w.block = w.block[:0]
	return e
}

func (w *Writer) endBlock() {
	if len(w.block) > 0 {
		w.blocks = append(w.blocks, w.write(w.open))
	}
}

// endPage writes the index page for the blocks since the last one: their extents, and then the filter of their hashes.
func (w *Writer) endPage() {
	w.endBlock()
	if len(w.blocks) == 0 {
		return
	}
	for i := range w.blocks {
		w.block = w.blocks[i].append(w.block)
	}
	start := len(w.block)
	filterWords := 1 + len(w.hashes)*filterBitsPerKey/64
	w.block = append(w.block, make([]byte, 8*filterWords)...)
	for _, hash := range w.hashes {
		word, bits := filterBits(w.block[start:], hash)
		le.PutUint64(word, le.Uint64(word)|bits)
	}
	page := extent{first: w.blocks[0].first, last: w.blocks[len(w.blocks)-1].last, ordinal: int64(len(w.blocks))}
	w.section().pages = append(w.section().pages, w.write(page))
	w.blocks = w.blocks[:0]
	w.hashes = w.hashes[:0]
}

// Finish returns the run. It is not synced: no one reads it after a crash.
func (w *Writer) Finish() (*Run, error) {
	w.endPage()
	if cap(w.block) > 8*blockBytes {
		w.block = nil
	}
	if w.file != nil {
		w.err = cmp.Or(w.err, w.out.Flush(), w.file.Close())
		if w.err != nil {
			w.err = errors.Join(w.err, w.run.Remove())
		}
	}
	if w.err != nil {
		return nil, fmt.Errorf("writing join state to disk: %w", w.err)
	}
	return w.run, nil
}
