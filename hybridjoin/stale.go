package hybridjoin

import "sync/atomic"

// staleKeys has, for groups of keys, the moment of their last invalidation. Deleting from H_R would not do: the old
// rows may be on their way there, in a probe or in ristretto's queue. It takes no memory until it is used.
type staleKeys struct {
	table atomic.Pointer[staleTable]
}

type staleTable struct {
	moments [1 << 15]atomic.Int64
}

func (t *staleTable) of(key string) *atomic.Int64 {
	return &t.moments[hashOf(key)%keyHash(len(t.moments))]
}

// stamp invalidates a key's group. It is called by one goroutine at a time.
func (s *staleKeys) stamp(key string, now moment) {
	if s.table.Load() == nil {
		s.table.Store(new(staleTable))
	}
	s.table.Load().of(key).Store(int64(now))
}

// notBefore returns the moment before which rows of a key are stale.
func (s *staleKeys) notBefore(key string) moment {
	if t := s.table.Load(); t != nil {
		return moment(t.of(key).Load()) + 1
	}
	return 0
}
