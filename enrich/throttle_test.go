package enrich

import (
	"testing"
	"testing/synctest"
)

func TestAThrottleHoldsBackOnlyOversizedBatches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		throttle, out := newThrottle(budget{batch: 100, commit: 10_000}), make(chan *batch, 200)
		go func() {
			for i := range 104 {
				b := &batch{input: &input{}, payload: 800}
				if i >= 100 {
					b.payload += 6000
				}
				if throttle.send(t.Context(), out, b) != nil {
					return
				}
			}
		}()
		if synctest.Wait(); len(out) != 102 {
			t.Fatalf("%d batches have passed, want the usual ones and two more", len(out))
		}
		for range 100 {
			(<-out).release()
		}
		first, second := <-out, <-out
		if synctest.Wait(); len(out) != 0 || first.caughtUp || !second.caughtUp {
			t.Fatalf("%d more have passed; the two before were urgent: %v, %v", len(out), first.caughtUp, second.caughtUp)
		}
		first.release()
		if synctest.Wait(); len(out) != 1 {
			t.Errorf("a commit has let %d pass, want 1", len(out))
		}
	})
}
