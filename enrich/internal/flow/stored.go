package flow

import (
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// Stored is the origin of records from enrichd.waiting: those that have waited for a master row, and dead letters
// that are replayed.
type Stored struct {
	Lease   *store.Lease
	Records []store.WaitingRecord

	released chan struct{}
}

// NewStored returns the origin of some records of one task.
func NewStored(lease *store.Lease, records []store.WaitingRecord) *Stored {
	return &Stored{Lease: lease, Records: records, released: make(chan struct{})}
}

// Released is closed when the records are committed, or their lease has ended.
func (s *Stored) Released() <-chan struct{} { return s.released }

// Len is part of Origin.
func (s *Stored) Len() int { return len(s.Records) }

// Progress deletes the records from enrichd.waiting, and leaves the offsets alone.
func (s *Stored) Progress(from, to int) store.Progress {
	progress := store.Progress{Lease: s.Lease}
	for i := from; i < to; i++ {
		progress.Taken = append(progress.Taken, s.Records[i].ID)
	}
	return progress
}

// Envelope is part of Origin.
func (s *Stored) Envelope(i int) deadletter.Envelope { return s.Records[i].Envelope }

// Messages returns the message of each stream for record i, with nil where a left join found none.
func (s *Stored) Messages(i int) []*deadletter.Message {
	r := &s.Records[i]
	return append([]*deadletter.Message{&r.Message}, r.Joined...)
}

// AppendName is part of Origin.
func (s *Stored) AppendName(dst []byte, i int) []byte {
	for _, m := range s.Messages(i) {
		if m == nil {
			dst = append(dst, NoPlace...)
		} else {
			dst = AppendPlace(dst, m.Topic, m.Partition, m.Offset)
		}
	}
	return dst
}

// Partition is part of Origin.
func (s *Stored) Partition(i int) int32 { return s.Records[i].Partition }

// Place is part of Origin.
func (s *Stored) Place(i int) store.Place {
	r := &s.Records[i]
	place := store.Place{Partition: s.Lease.Number(r.Partition), Offset: r.Offset, Millis: r.Timestamp}
	for _, m := range r.Joined {
		if m != nil {
			place.JoinedOffsets += m.Offset + 1
		}
	}
	return place
}

// Size takes the joined messages to be as large as the base record's.
func (s *Stored) Size() (bytes int) {
	const overhead = 400
	for i := range s.Records {
		r := &s.Records[i]
		bytes += overhead + len(r.Key) + (1+len(r.Joined))*len(r.Value)
	}
	return bytes
}

// Release is part of Origin.
func (s *Stored) Release() { close(s.released) }
