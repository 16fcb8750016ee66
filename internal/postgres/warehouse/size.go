package warehouse

// unlimited is more records than any transaction has.
const unlimited = 1 << 26

// A sizer finds the size of transaction that the server's limits allow. A failure can cost a whole timeout, so it
// shrinks fast, and tries to grow less often each time that growing has failed.
type sizer struct {
	limit  int
	grown  bool // no transaction has passed yet at this limit, which is twice the last
	passes int  // of full transactions at this limit
	wait   int  // the passes after which the limit grows
}

const (
	shortestWait = 2
	longestWait  = 64
)

// failed notes that a transaction of more than one record was too large.
func (s *sizer) failed(size int) {
	if s.grown && size > s.limit/2 {
		*s = sizer{limit: s.limit / 2, wait: min(2*s.wait, longestWait)}
		return
	}
	*s = sizer{limit: max(1, size/4), wait: shortestWait}
}

// passed notes a transaction that was committed.
func (s *sizer) passed(size int) {
	if size < s.limit {
		return
	}
	if s.grown {
		s.grown = false
		s.wait = shortestWait
	}
	s.passes++
	if s.passes >= s.wait {
		*s = sizer{limit: min(2*s.limit, unlimited), grown: true, wait: s.wait}
	}
}
