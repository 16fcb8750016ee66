package logical

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/enrichd/enrichd/internal/data/value"
)

func TestFloatEqualsTheShortestDecimal(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 20_000 {
		short := float64(random.Int64N(value.Pow10(1+random.IntN(18)))) / float64(value.Pow10(random.IntN(8)))
		for _, f := range []float64{short, -short, math.Nextafter(short, 0), math.Float64frombits(random.Uint64())} {
			for size, f := range map[int]float64{64: f, 32: float64(float32(f))} {
				got := Float(f, size, new([]byte)).Text()
				want := value.OfFloat(f, size).Text()
				if got != want {
					t.Fatalf("%v in %d bits: got %s, want %s", f, size, got, want)
				}
			}
		}
	}
}

func TestDecimalEqualsBigArithmetic(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 5000 {
		unscaled := make([]byte, 1+random.IntN(20))
		scale := random.IntN(25)
		n := new(big.Int)
		for i := range unscaled {
			unscaled[i] = []byte{0, 0xff, 0x80, 0x7f}[random.IntN(4)]
			digit := int64(unscaled[i])
			if i == 0 {
				digit = int64(int8(digit))
			}
			n.Add(n.Lsh(n, 8), big.NewInt(digit))
		}
		want := new(big.Rat).SetFrac(n, new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(scale)), nil)).FloatString(scale)
		if got, err := Decimal(string(unscaled), int64(scale)); err != nil || got.Text() != want {
			t.Fatalf("%x at scale %d: got %v, %v, want %s", unscaled, scale, got, err, want)
		}
	}
}
