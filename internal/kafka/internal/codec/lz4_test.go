package codec

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/pierrec/lz4/v4"

	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

func TestLZ4FramesOfEveryKindAreRead(t *testing.T) {
	var f Decompressor
	for seed := range uint64(48) {
		r := rand.New(rand.NewPCG(seed, 0))
		var plain []byte
		for size := 1 << r.IntN(21); len(plain) < size; {
			if seed%3 == 0 {
				plain = append(plain, byte(r.Uint32())) // such blocks are stored as they are
			} else {
				plain = fmt.Append(plain, "record ", r.IntN(1000))
			}
		}
		var frame bytes.Buffer
		w := lz4.NewWriter(&frame)
		blockSizes := []lz4.BlockSize{lz4.Block64Kb, lz4.Block4Mb}
		kafkatest.Must(t, w.Apply(
			lz4.BlockSizeOption(blockSizes[r.IntN(2)]),
			lz4.ChecksumOption(r.IntN(2) == 0),
			lz4.BlockChecksumOption(r.IntN(2) == 0),
			lz4.SizeOption(uint64(len(plain)*r.IntN(2)))))
		_, err := w.Write(plain)
		kafkatest.Must(t, err)
		kafkatest.Must(t, w.Close())

		kafkatest.Must(t, f.Open(LZ4, frame.Bytes()))
		if got, err := io.ReadAll(&f); err != nil || !bytes.Equal(got, plain) || f.lz4 != nil {
			t.Fatalf("seed %d: %d of %d bytes, %v, by the library: %v", seed, len(got), len(plain), err, f.lz4 != nil)
		}
		if f.lz4Blocks.reset(frame.Bytes()[:r.IntN(frame.Len())]) {
			t.Fatalf("seed %d: a frame that is cut short is taken", seed)
		}
	}
}
