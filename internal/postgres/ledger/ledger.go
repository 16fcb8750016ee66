// Package ledger records which results of a stream join have been committed.
//
// A result is named by one number for each stream, 0 where a left join has no record. An entry of the ledger is
// some results one after another. Each number is a zig-zag varint of its difference from the same stream's number in
// the result before.
package ledger

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/cespare/xxhash/v2"
)

// Encode makes an entry of results that have width numbers each.
func Encode(numbers []uint64, width int) []byte {
	entry := make([]byte, 0, 3*len(numbers))
	for i, n := range numbers {
		if i >= width {
			n -= numbers[i-width]
		}
		entry = binary.AppendVarint(entry, int64(n))
	}
	return entry
}

// A Set holds results exactly, in a hash table that is in memory if it is small and else in a file.
type Set struct {
	width int
	slots int64
	left  int64 // results that may still be added
	table interface {
		io.ReaderAt
		io.WriterAt
	}
	file *os.File // nil in memory
	key  []byte   // the result that find was last asked for, as a slot holds it
	slot []byte   // the slot that find last read
}

// NewSet makes room for so many results. If they take more than memory bytes, they go to a file in dir.
func NewSet(width int, results, memory int64, dir string) (*Set, error) {
	slotBytes := 8 * width
	s := &Set{
		width: width,
		slots: results + results/2 + 1, // some always stay empty, so that every search ends
		left:  results,
		key:   make([]byte, slotBytes),
		slot:  make([]byte, slotBytes),
	}
	size := s.slots * int64(slotBytes)
	if size <= memory {
		s.table = inMemory(make([]byte, size))
		return s, nil
	}
	if err := s.createFile(dir, size); err != nil {
		s.Close()
		return nil, fmt.Errorf("making room for the ledger: %w", err)
	}
	return s, nil
}

func (s *Set) createFile(dir string, size int64) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(dir, "enrichd-ledger-")
	if err != nil {
		return err
	}
	_ = os.Remove(file.Name()) // so that a kill leaves nothing; where an open file cannot be removed, Close does it
	s.file = file
	s.table = file
	return file.Truncate(size)
}

// Close frees the file, if there is one.
func (s *Set) Close() {
	if s.file != nil {
		_ = errors.Join(s.file.Close(), os.Remove(s.file.Name())) // it is scratch, and usually gone already
	}
}

var errCorrupt = errors.New("the ledger of the stream join is damaged")

// Add adds the results of an entry.
func (s *Set) Add(entry []byte) error {
	result := make([]uint64, s.width)
	for len(entry) > 0 {
		for i := range result {
			difference, n := binary.Varint(entry)
			if n <= 0 {
				return errCorrupt
			}
			result[i] += uint64(difference)
			entry = entry[n:]
		}
		s.left--
		if s.left < 0 || result[0] == 0 {
			return errCorrupt
		}
		at, _, err := s.find(result)
		if err == nil {
			_, err = s.table.WriteAt(s.key, at)
		}
		if err != nil {
			return fmt.Errorf("loading the ledger: %w", err)
		}
	}
	return nil
}

// Has reports whether a result has been added.
func (s *Set) Has(result []uint64) (bool, error) {
	_, found, err := s.find(result)
	return found, err
}

// find returns where a result is, or belongs. A slot is empty if its first number is 0, which no base record has.
func (s *Set) find(result []uint64) (at int64, found bool, err error) {
	for i, n := range result {
		binary.LittleEndian.PutUint64(s.key[8*i:], n)
	}
	for slot := int64(xxhash.Sum64(s.key) % uint64(s.slots)); ; slot = (slot + 1) % s.slots {
		at = slot * int64(len(s.key))
		if _, err := s.table.ReadAt(s.slot, at); err != nil {
			return 0, false, err
		}
		found = bytes.Equal(s.slot, s.key)
		if found || binary.LittleEndian.Uint64(s.slot) == 0 {
			return at, found, nil
		}
	}
}

type inMemory []byte

func (m inMemory) ReadAt(p []byte, at int64) (int, error)  { return copy(p, m[at:]), nil }
func (m inMemory) WriteAt(p []byte, at int64) (int, error) { return copy(m[at:], p), nil }
