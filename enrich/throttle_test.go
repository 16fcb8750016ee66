package enrich

import (
	"testing"
	"testing/synctest"
)

func TestAThrottleHoldsBackOnlyOversizedBatches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		throttle := newThrottle(budget{batch: 100, commit: 10_000})
		out := make(chan *batch, 200)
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
		synctest.Wait()
		if len(out) != 102 {
			t.Fatalf("%d batches have passed, want the usual ones and two more", len(out))
		}
		for range 100 {
			(<-out).release()
		}
		first := <-out
		second := <-out
		synctest.Wait()
		if len(out) != 0 || first.caughtUp || !second.caughtUp {
			t.Fatalf("%d more have passed; the two before were urgent: %v, %v", len(out), first.caughtUp, second.caughtUp)
		}
		first.release()
		synctest.Wait()
		if len(out) != 1 {
			t.Errorf("a commit has let %d pass, want 1", len(out))
		}
	})
}
