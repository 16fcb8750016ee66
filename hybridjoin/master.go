package hybridjoin

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
)

// A Master is the disk-based relation R. Its methods are called from several goroutines at once.
type Master interface {
	// ProbeKeys adds every row of the keys, which are distinct and sorted, in any order.
	// It may stop when the buffer takes no more. For a bad key it calls into.Refuse, or returns ErrBadKey.
	ProbeKeys(ctx context.Context, keys []string, into *Buffer) error
}

// A RangeMaster can also read rows in the order of an index. Its keys are equal only if their bytes are.
type RangeMaster interface {
	Master
	// ProbeRange adds, in key order, the first into.Limit() rows whose key is from or greater.
	ProbeRange(ctx context.Context, from string, into *Buffer) error
	// BytewiseOrder reports whether that order is the order of the keys' bytes. If so,
	// a range also resolves the keys inside it that have no row.
	BytewiseOrder() bool
}

var (
	// ErrBadKey is wrapped by a Master that will never answer a probe because of a key in it.
	// The Join finds those keys by halving, and emits their tuples with the error.
	ErrBadKey = errors.New("the master refuses the key")
	// ErrTooManyRows is the error of a key that has more than MaxRows rows.
	ErrTooManyRows = errors.New("the key has too many rows")
)

// Rows are the rows of one key, or the reason why it has none to give. The zero value is a miss.
type Rows struct {
	// Each row is a varint of its length plus one, and then its bytes.
	// A failure is a zero byte, followed by the message if the key is bad.
	packed string
}

// Empty reports whether no row is left. That is also true of a key that has failed: only Err tells it from a miss.
func (r Rows) Empty() bool { return r.packed == "" || r.packed[0] == 0 }

// Size returns the bytes that the rows take.
func (r Rows) Size() int { return len(r.packed) }

// Next returns the first row and the others. The Rows must not be Empty.
func (r Rows) Next() (row string, rest Rows) {
	size, at := uvarint(r.packed)
	end := at + size - 1
	return r.packed[at:end], Rows{r.packed[end:]}
}

// Err returns ErrTooManyRows, an error that wraps ErrBadKey, or nil.
func (r Rows) Err() error {
	switch {
	case r.packed == "" || r.packed[0] != 0:
		return nil
	case len(r.packed) == 1:
		return ErrTooManyRows
	}
	return badKey(r.packed[1:])
}

type badKey string

func (b badKey) Error() string { return string(b) }
func (badKey) Unwrap() error   { return ErrBadKey }

var tooManyRows = Rows{"\x00"}

func refused(err error) Rows { return Rows{fmt.Sprint("\x00", err)} }

func appendRow(dst, row []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(row))+1), row...)
}

func uvarint(s string) (n, size int) {
	for shift := 0; ; shift += 7 {
		b := s[size]
		size++
		n |= int(b&0x7F) << shift
		if b < 0x80 {
			return n, size
		}
	}
}
