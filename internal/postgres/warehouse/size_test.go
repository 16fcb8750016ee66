package warehouse

import "testing"

func TestTheSizeSettlesBelowALimitAndGrowsOnceThatIsGone(t *testing.T) {
	s := sizer{limit: unlimited}
	// commit returns how many of some transactions fail, with a backlog of 100,000 records.
	commit := func(transactions, allowed int) (failures int) {
		for range transactions {
			size := min(s.limit, 100_000)
			if size > allowed {
				s.failed(size)
				failures++
			} else {
				s.passed(size)
			}
		}
		return failures
	}
	if failures := commit(1000, 700); failures > 30 || s.limit < 350 {
		t.Errorf("%d failures, and a limit of %d", failures, s.limit)
	}
	commit(100, 100_000)
	if s.limit < 100_000 {
		t.Errorf("the limit stays at %d", s.limit)
	}
}
