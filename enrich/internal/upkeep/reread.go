package upkeep

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A record that waits has not been loaded. If it is read again it must stop waiting, or it would be loaded twice.
// If it is not, it must go on waiting, or it would be lost. Its offset does not tell which: the log may have been
// compacted, cut short or created anew. So the log is asked whether it still has that very message.

// planRereading finds the waiting records that will be read again, and counts such dead letters.
func (m *move) planRereading(ctx context.Context) (err error) {
	reread := map[kafka.Partition]kafka.Span{}
	for _, p := range m.chosen {
		if !m.rewinds(p) {
			continue
		}
		reread[p.partition] = kafka.Span{Start: m.target(p), End: p.kept}
		if !m.isBase(p.partition.Topic) { // only records and results of the base stream wait
			continue
		}
		waiting, err := m.sys.Store.WaitingFrom(ctx, p.partition, m.target(p))
		if err != nil {
			return err
		}
		waiting = slices.DeleteFunc(waiting, func(w store.WaitingPlace) bool {
			return w.Offset >= p.kept || slices.ContainsFunc(w.Joined, m.staysBehind)
		})
		if err := m.dropIfInLog(ctx, p.partition, waiting); err != nil {
			return fmt.Errorf("looking for the waiting records in %v: %w", p.partition, err)
		}
	}
	if len(reread) > 0 {
		m.rereadLetters, err = m.sys.Store.CountLettersIn(ctx, reread)
	}
	return err
}

// staysBehind reports whether one of a result's records will not be read again, so that the result will not come again.
func (m *move) staysBehind(record *deadletter.Message) bool {
	p := m.find(kafka.Partition{Topic: record.Topic, Index: record.Partition})
	if p == nil || p.recreated {
		return true
	}
	return record.Offset < m.target(p) || record.Offset >= p.kept
}

// dropIfInLog takes waiting records in the order of their offsets, and reads the log a stretch at a time.
func (m *move) dropIfInLog(ctx context.Context, partition kafka.Partition, waiting []store.WaitingPlace) error {
	const stretch = 10_000
	reader := fetch.NewReader(m.sys.Kafka, fetch.Options{BufferBytes: 4 << 20, BatchBytes: 1 << 20})
	defer reader.Close()
	for len(waiting) > 0 {
		span := kafka.Span{Start: waiting[0].Offset}
		byOffset := map[int64][]store.WaitingPlace{}
		for len(waiting) > 0 && waiting[0].Offset < span.Start+stretch {
			w := waiting[0]
			waiting = waiting[1:]
			byOffset[w.Offset] = append(byOffset[w.Offset], w)
			span.End = w.Offset + 1
		}
		bounded, cancel := context.WithTimeout(ctx, time.Minute)
		err := reader.ReadSpan(bounded, partition, span, func(r kafka.Record) {
			for _, w := range byOffset[r.Offset] {
				digest := sha256.Sum256(r.Value)
				if bytes.Equal(digest[:], w.Digest) {
					m.change.Waiting = append(m.change.Waiting, w.ID)
				}
			}
		})
		cancel()
		if err != nil {
			return err
		}
	}
	return nil
}
