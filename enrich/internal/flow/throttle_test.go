package flow

import (
	"testing"
	"testing/synctest"

	"github.com/enrichd/enrichd/enrich/internal/plan"
)

func TestAThrottleHoldsBackOnlyOversizedBatches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		throttle := NewThrottle(plan.Budget{Batch: 100, Commit: 10_000})
		out := make(chan *Batch, 200)
		go func() {
			for i := range 104 {
				b := &Batch{Input: &Input{Origin: NewStored(nil, nil)}, Payload: 800}
				if i >= 100 {
					b.Payload += 6000
				}
				if throttle.Send(t.Context(), out, b) != nil {
					return
				}
			}
		}()
		synctest.Wait()
		if len(out) != 102 {
			t.Fatalf("%d batches have passed, want the usual ones and two more", len(out))
		}
		for range 100 {
			(<-out).Release()
		}
		first := <-out
		second := <-out
		synctest.Wait()
		if len(out) != 0 || first.Flush || !second.Flush {
			t.Fatalf("%d more have passed; the two before asked for a flush: %v, %v", len(out), first.Flush, second.Flush)
		}
		first.Release()
		synctest.Wait()
		if len(out) != 1 {
			t.Errorf("a commit has let %d pass, want 1", len(out))
		}
	})
}
