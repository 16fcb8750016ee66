package codec

import (
	"bytes"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klauspost/compress/s2"
)

func unsnappy(block []byte) (plain []byte, held int, err error) {
	var s snappyReader
	if err = s.reset(block); err == nil {
		plain, err = io.ReadAll(&s)
	}
	return plain, cap(s.block), err
}

func TestLargeSnappyBlocksAreDecodedInSteps(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	random := rand.New(source)
	noise := make([]byte, maxWholeSnappy+1)
	_, _ = source.Read(noise)
	var mixed []byte
	for len(mixed) <= maxWholeSnappy {
		from := random.IntN(1 << random.IntN(20))
		mixed = append(mixed, bytes.Repeat(noise[from:][:1+random.IntN(1<<random.IntN(10))], 1+random.IntN(9))...)
	}
	for name, c := range map[string]struct {
		plain []byte
		held  int
	}{
		"zeros": {make([]byte, 8<<20), 300 << 10},
		"noise": {noise, 300 << 10},
		"far":   {bytes.Repeat(mixed[:500_000], 8), len(noise) * 3},
		"mixed": {mixed, len(mixed) * 3 / 2},
	} {
		for _, encode := range []func(dst, src []byte) []byte{s2.EncodeSnappy, s2.EncodeSnappyBetter} {
			if got, held, err := unsnappy(encode(nil, c.plain)); err != nil || !bytes.Equal(got, c.plain) || held > c.held {
				t.Errorf("%s: got %d of %d bytes, holding %d, and %v", name, len(got), len(c.plain), held, err)
			}
		}
	}

	intact := s2.EncodeSnappy(nil, mixed)
	for i := range 30 {
		block := slices.Clone(intact[:len(intact)-i%3])
		block[random.IntN(1<<(i%12))] ^= 1 << random.IntN(8)
		want, wantErr := s2.Decode(nil, block)
		if got, _, err := unsnappy(block); err == nil && (wantErr != nil || !bytes.Equal(got, want)) {
			t.Errorf("damage %d was read, where the library gives other bytes or %v", i, wantErr)
		}
	}
}
