package multijoin

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
)

// BenchmarkWindow is the engine alone, in real time, on two endless streams in which each record of the second
// names one of the first. An operation is a record of each. Run it for several windows: -benchtime 1000000x.
func BenchmarkWindow(b *testing.B) {
	const window = 200_000 // about 40 MiB of state, or for a band 75 MiB
	for _, distance := range []string{"", "0.5"} {
		for _, memory := range []int64{1024, 4} {
			b.Run(fmt.Sprintf("band=%v/memory=%dMiB", distance != "", memory), func(b *testing.B) {
				plan := chainPlan(2, distance)
				results := 0
				plan[0].Before = window
				plan[0].After = window
				must := func(err error) {
					if err != nil {
						b.Fatal(err)
					}
				}
				count := func(Time, []Part) error {
					results++
					return nil
				}
				j, err := New(plan, count, Settings{Memory: memory << 20}, Options{Dir: b.TempDir()})
				must(err)
				r := rand.New(rand.NewPCG(1, 0))
				attrs := make([]string, 1)
				digits := make([]byte, 0, 20)
				b.ReportAllocs()
				for i := range int64(b.N) {
					for stream, named := range [...]int64{i, r.Int64N(min(i, window)+1) + max(0, i-window)} {
						attrs[0] = borrow(strconv.AppendInt(digits, named*0x9E3779B1&(1<<30-1), 10))
						must(j.Add(stream, Record{ID: uint64(i), Time: Time(i), Attrs: attrs, Payload: benchPayload}))
					}
					if i%256 > 0 {
						continue
					}
					must(j.Advance([]Time{Time(i), Time(i)}))
					for next := Block; next == Block; {
						next, err = j.Merge(inputBuffer)
						must(err)
					}
				}
				must(j.Settle())
				if results != b.N {
					b.Fatalf("%d results, want %d", results, b.N)
				}
				must(j.Close())
			})
		}
	}
}
