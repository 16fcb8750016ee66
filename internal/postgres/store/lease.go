package store

import "sync/atomic"

// A Lease is the right to move the checkpoints of some partitions, until another instance claims any of them.
type Lease struct {
	// Start has the checkpoints as they were claimed. A partition's place in it is its slot.
	Start []Checkpoint
	// LeaderEpoch, if it is set before the first commit, gives the Checkpoint.LeaderEpoch to store with an offset.
	LeaderEpoch func(slot int, offset int64) int32
	// FirstTask is set before the first commit if a pattern has found the topic. See FoundTopic.
	FirstTask int32

	seen      []Checkpoint   // as of the last commit; only Commit and Audit use it
	committed []atomic.Int64 // the offsets in seen, for other goroutines
	ended     atomic.Bool
}

// Committed returns the offset in a slot's checkpoint.
func (l *Lease) Committed(slot int) int64 { return l.committed[slot].Load() }

// Number returns what a Place calls the base stream's partition with an index. The lease may be nil.
func (l *Lease) Number(index int32) int32 {
	if l == nil {
		return index
	}
	return l.FirstTask + index
}

// leaderEpochAt returns nil if the epoch is not known.
func (l *Lease) leaderEpochAt(slot int, offset int64) *int32 {
	if l.LeaderEpoch == nil {
		return nil
	}
	if epoch := l.LeaderEpoch(slot, offset); epoch >= 0 {
		return &epoch
	}
	return nil
}

// see notes checkpoints that are known to be stored.
func (l *Lease) see(checkpoints []Checkpoint) {
	l.seen = checkpoints
	for slot, c := range checkpoints {
		l.committed[slot].Store(c.Offset)
	}
}

// End gives the lease up: chunks that are not yet committed under it never will be.
func (l *Lease) End() { l.ended.Store(true) }

// Ended reports whether the lease was given up, or was found to be lost.
func (l *Lease) Ended() bool { return l.ended.Load() }
