package master

import (
	"encoding/binary"
	"math"

	"github.com/enrichd/enrichd/costmodel"
)

// A Survey is a table's size and layout, as far as the server's statistics tell.
type Survey struct {
	costmodel.Table
	// Least and Most bound the first column of the key, if that is an integer. They are equal if nothing is known.
	Least, Most float64
}

// Position returns about where a key lies in the table's order, from 0 to 1, or NaN if that cannot be told.
func (s *Survey) Position(key []byte) float64 {
	if s.Least == s.Most {
		return math.NaN()
	}
	// Table.AppendKey writes an integer in big-endian order, with its sign bit flipped.
	n := float64(int64(binary.BigEndian.Uint64(key) ^ 1<<63))
	return min(max((n-s.Least)/(s.Most-s.Least), 0), 1)
}
