package spill

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"os"
	"slices"
	"sort"
	"unsafe"
)

// ErrDamaged is wrapped by the error for a run that is missing, cut short or changed.
var ErrDamaged = errors.New("join state on disk is damaged")

// A Cursor moves forward through a section, and reads only the pages and blocks that it has to.
// It can be opened again and again.
type Cursor struct {
	// Tuple is the one that Next or Seek has found. Its body is valid until the cursor moves.
	Tuple Tuple
	// Ordinal is its place in the section.
	Ordinal int64
	// Work adds up what the cursor has done, in units of passing one tuple.
	Work int
	// Files, unless it is nil, saves opening a run each time.
	Files *Files

	run     *Run
	section *Section
	file    *os.File
	ownFile bool // it is not one of Files
	err     error

	pageNo, blockNo int // those that are loaded, or -1
	page, block     []byte
	last            Key    // of the block
	rest            []byte // of the block, after Tuple
	valid           bool   // Tuple is set
}

// The work of reading from the file, and of opening it, as measured on cached files.
const readWork, openWork = 60, 200

// Open puts the cursor before a section's first tuple.
func (c *Cursor) Open(run *Run, section int) {
	*c = Cursor{
		run:     run,
		section: &run.Sections[section],
		file:    c.Files.get(run),
		pageNo:  -1,
		blockNo: -1,

		// These carry over from the last use.
		Work:  c.Work,
		Files: c.Files,
		page:  c.page,
		block: c.block,
	}
}

// Close returns the first failure. After one, the cursor has acted as at the end.
func (c *Cursor) Close() error {
	if c.ownFile {
		_ = c.file.Close() // it was only read
	}
	c.file = nil
	c.ownFile = false
	c.Tuple = Tuple{}
	c.rest = nil
	if cap(c.block) > 8*blockBytes {
		c.block = nil
	}
	return c.err
}

// read loads a page or a block into a buffer, and reports whether it is intact. It opens the file on first use.
func (c *Cursor) read(e *extent, buffer *[]byte) bool {
	if c.err != nil {
		return false
	}
	var err error
	if c.file == nil {
		c.file, err = os.Open(c.run.path)
		c.ownFile = err == nil && !c.Files.keep(c.run, c.file)
		c.Work += openWork
	}
	*buffer = slices.Grow((*buffer)[:0], int(e.size))[:e.size]
	if err == nil {
		_, err = c.file.ReadAt(*buffer, e.offset)
		c.Work += readWork
	}
	switch {
	case errors.Is(err, os.ErrNotExist) || errors.Is(err, io.EOF):
		c.err = fmt.Errorf("%w: %s is gone or cut short", ErrDamaged, c.run.path)
	case err != nil:
		c.err = fmt.Errorf("reading join state from disk: %w", err)
	case crc32.Checksum(*buffer, castagnoli) != e.crc:
		c.err = fmt.Errorf("%w: %s fails its checksum at byte %d", ErrDamaged, c.run.path, e.offset)
	}
	return c.err == nil
}

// blocks returns how many blocks the loaded page lists.
func (c *Cursor) blocks() int { return int(c.section.pages[c.pageNo].ordinal) }

func (c *Cursor) loadPage(n int) bool {
	c.pageNo = n
	c.blockNo = -1
	c.rest = nil
	c.valid = false
	return n < len(c.section.pages) && c.read(&c.section.pages[n], &c.page)
}

func (c *Cursor) loadBlock(n int) bool {
	e := readExtent(c.page[n*extentBytes:])
	c.rest = nil
	c.valid = false
	if !c.read(&e, &c.block) {
		return false
	}
	c.blockNo = n
	c.rest = c.block
	c.last = e.last
	c.Ordinal = e.ordinal - 1
	return true
}

// nextBlock loads the block after the current one, if there is one.
func (c *Cursor) nextBlock() bool {
	c.valid = false
	if c.err != nil || c.pageNo >= len(c.section.pages) {
		return false
	}
	needsPage := c.pageNo < 0 || c.blockNo+1 == c.blocks()
	if needsPage && !c.loadPage(c.pageNo+1) {
		return false
	}
	return c.loadBlock(c.blockNo + 1)
}

// Next moves to the next tuple, if there is one.
func (c *Cursor) Next() bool {
	if len(c.rest) == 0 && !c.nextBlock() {
		return false
	}
	b := c.rest
	t := &c.Tuple
	t.Key.Hash = le.Uint64(b)
	b = b[8:]
	if c.section.hasOrd {
		t.Key.Ord = math.Float64frombits(le.Uint64(b))
		b = b[8:]
	}
	t.Time = int64(le.Uint64(b))
	t.Stamp = le.Uint64(b[8:])
	size, n := binary.Uvarint(b[16:])
	body := b[16+n:][:size]
	t.Body = unsafe.String(unsafe.SliceData(body), size)
	c.rest = b[16+n+int(size):]
	c.valid = true
	c.Ordinal++
	c.Work++
	return true
}

// A Find is the outcome of Seek.
type Find uint8

// The outcomes.
const (
	Found  Find = iota // Tuple is the first at or after low; it may be after high
	Absent             // no tuple lies between low and high, and none was read to tell
	End                // no tuple is left at or after low
)

// Seek moves to the first tuple at or after low, unless it is there or beyond. low and high have the same hash.
// After Absent, only Seek may be called.
func (c *Cursor) Seek(low, high Key) Find {
	if !c.valid || c.last.Less(low) {
		if find := c.seekBlock(low, high); find != Found {
			return find
		}
	}
	for !c.valid || c.Tuple.Key.Less(low) {
		if !c.Next() {
			return End
		}
	}
	return Found
}

// seekBlock loads the first block that ends at or after low, unless the key ranges or the filter rule a match out.
func (c *Cursor) seekBlock(low, high Key) Find {
	pages := c.section.pages
	c.valid = false
	c.rest = nil
	if c.err != nil || c.pageNo >= len(pages) {
		return End
	}
	if c.pageNo < 0 || pages[c.pageNo].last.Less(low) {
		n := sort.Search(len(pages), func(i int) bool { return !pages[i].last.Less(low) })
		if n < len(pages) && high.Less(pages[n].first) {
			return Absent
		}
		if !c.loadPage(n) {
			return End
		}
	}
	filter := c.page[c.blocks()*extentBytes:]
	if word, bits := filterBits(filter, low.Hash); le.Uint64(word)&bits != bits {
		return Absent
	}
	for n := c.blockNo + 1; n < c.blocks(); n++ {
		e := c.page[n*extentBytes:]
		if last := readKey(e[keyBytes:]); last.Less(low) {
			continue
		}
		if first := readKey(e); high.Less(first) {
			return Absent
		}
		if !c.loadBlock(n) {
			return End
		}
		return Found
	}
	return End
}
