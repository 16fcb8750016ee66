package kafka

import (
	"iter"
	"slices"

	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

// Record is one message. Its slices point into its Batch and must not be changed.
type Record struct {
	Offset     int64
	Timestamp  int64  // Unix milliseconds: the producer's, or the broker's with LogAppendTime
	Key, Value []byte // nil differs from empty
	Headers    Headers
	// Omitted, if positive, is the size of a record that was too large to keep.
	// Key, Value and Headers are then absent.
	Omitted int64
}

// Headers are the headers of a record. The zero value has none.
type Headers struct {
	encoded []byte // keys and values in turn, each after its length
}

// All yields each key and value, in order. A null value is nil.
func (h Headers) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for rest := h.encoded; len(rest) > 0; {
			key, afterKey, keyOK := wire.CutBytes(rest)
			value, afterValue, valueOK := wire.CutBytes(afterKey)
			if !keyOK || !valueOK || !yield(key, value) {
				return
			}
			rest = afterValue
		}
	}
}

// With returns a copy of h with one more header, for records given to NewBatch.
func (h Headers) With(key, value []byte) Headers {
	encoded := wire.AppendBytes(slices.Clip(h.encoded), key)
	return Headers{wire.AppendBytes(encoded, value)}
}

func (h Headers) count() (n int) {
	for range h.All() {
		n++
	}
	return n
}
