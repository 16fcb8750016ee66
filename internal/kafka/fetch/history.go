package fetch

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
)

// A Position is how far a partition has been read. With it, a later feed notices that those records have been replaced.
type Position struct {
	Offset int64 // the next to read
	Epoch  int32 // of a leader that had the record before Offset; conn.NoEpoch if that is not known
}

// EpochBefore returns the Epoch of the Position at an offset that the feed has reached. Any goroutine may call it, even
// after Close.
//
// It may be later than the epoch in which that very record was written, since it is noted once for a reply. That does
// no harm: a leader that lacks the later epoch answers with the end of the one before it.
func (f *Feed) EpochBefore(offset int64) int32 {
	f.reader.mu.Lock()
	defer f.reader.mu.Unlock()
	for _, reached := range f.history {
		if reached.Offset >= offset {
			return reached.Epoch
		}
	}
	return conn.NoEpoch
}

// noteEpoch records that the feed has fetched up to fetchAt. The caller holds the Reader's mu.
func (f *Feed) noteEpoch(epoch int32) {
	if f.fetchAt <= f.resumed {
		return // it is reading again what the resumed position vouches for
	}
	f.epochs.read = epoch
	if last := len(f.history) - 1; last >= 0 && f.history[last].Epoch == epoch {
		f.history = f.history[:last]
	}
	f.history = append(f.history, Position{Offset: f.fetchAt, Epoch: epoch})
}

// trimHistory forgets the epochs of records that were dropped unread; others may have their offsets when they are
// fetched again. The caller holds the Reader's mu.
func (f *Feed) trimHistory() {
	last := slices.IndexFunc(f.history, func(reached Position) bool { return reached.Offset >= f.readTo() })
	if last >= 0 {
		f.history = f.history[:last+1]
		f.history[last].Offset = f.readTo()
	}
}

// readTo returns the offset up to which the log must still be what it was. The caller holds the Reader's mu.
func (f *Feed) readTo() int64 { return max(f.fetchAt, f.resumed) }

// Verify returns a *TruncatedError if a partition's leader lacks records before a position. A feed finds that out by
// itself; this is for a caller that will open none. It does not retry.
func Verify(ctx context.Context, c *conn.Client, p kafka.Partition, read Position) error {
	if read.Epoch == conn.NoEpoch {
		return nil
	}
	end, known, err := EpochEnd(ctx, c, p, read.Epoch)
	if known && end < read.Offset {
		return &TruncatedError{Partition: p, Offset: read.Offset, From: end}
	}
	return err
}

// EpochEnd returns the offset after all that was written to a partition up to a leader epoch that has ended, if the
// leader can tell. It does not retry.
func EpochEnd(ctx context.Context, c *conn.Client, p kafka.Partition, epoch int32) (end int64, known bool, err error) {
	l, err := c.Layout(ctx, p.Topic)
	if err != nil {
		return 0, false, err
	}
	leader, err := l.Leader(p.Index)
	if err != nil || l.Epochs[p.Index] <= epoch {
		return 0, false, err
	}
	end, err = epochEnd(ctx, c.Broker(leader), p, epochs{leader: l.Epochs[p.Index], read: epoch})
	return end, end != noOffset, err
}
