package multijoin

// These let an owner share one budget between several Joins.

// StateBytes returns the memory that counts towards FlushAt.
func (j *Join) StateBytes() int64 { return j.resident + j.overhead }

// SpillableBytes returns the part of StateBytes that Spill can free.
func (j *Join) SpillableBytes() int64 { return j.resident }

// Room returns the StateBytes at which a Join with these settings starts to flush.
func (s Settings) Room() int64 {
	s, _ = s.withDefaults() // New and Tune report what is wrong
	return int64(s.FlushAt * float64(s.Memory-s.Memory/mergeShare))
}

// Spill flushes at least so many bytes, or all, as the policy chooses them, and returns once they are on disk.
func (j *Join) Spill(bytes int64) error {
	j.flush(bytes)
	for len(j.flushes) > 0 && j.err == nil {
		j.collect(true)
	}
	return j.err
}
