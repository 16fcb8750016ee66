package source

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"sort"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
)

// Refetch gives messages of which only the place is known their contents. One that Kafka no longer has is left without.
func Refetch(ctx context.Context, client *conn.Client, messages []*deadletter.Message) error {
	slices.SortFunc(messages, func(a, b *deadletter.Message) int {
		return cmp.Or(cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.Partition, b.Partition), cmp.Compare(a.Offset, b.Offset))
	})
	reader := fetch.NewReader(client, fetch.Options{BufferBytes: 512 << 10, BatchBytes: 64 << 10})
	defer reader.Close()
	for len(messages) > 0 {
		done := countNearby(messages)
		err := fillFromSpan(ctx, reader, messages[:done])
		if ctx.Err() != nil {
			return cmp.Or(client.Err(), err)
		}
		if deleted, ok := errors.AsType[*fetch.OffsetsDeletedError](err); ok { // the later ones may be there still
			gone := sort.Search(done, func(i int) bool { return messages[i].Offset >= deleted.Start })
			done = max(1, gone)
		}
		for _, m := range messages[:done] {
			m.Unfetched = false
		}
		messages = messages[done:]
	}
	return nil
}

// countNearby returns how many of the first messages lie so close that reading through is cheaper than skipping.
func countNearby(sorted []*deadletter.Message) int {
	const nearby = 4096
	for n := 1; n < len(sorted); n++ {
		previous := sorted[n-1]
		next := sorted[n]
		samePartition := next.Topic == previous.Topic && next.Partition == previous.Partition
		if !samePartition || next.Offset-previous.Offset >= nearby {
			return n
		}
	}
	return len(sorted)
}

// fillFromSpan reads from the first to the last of some messages of one partition. Several may have the same offset.
func fillFromSpan(ctx context.Context, reader *fetch.Reader, wanted []*deadletter.Message) error {
	partition := kafka.Partition{Topic: wanted[0].Topic, Index: wanted[0].Partition}
	span := kafka.Span{Start: wanted[0].Offset, End: wanted[len(wanted)-1].Offset + 1}
	return reader.ReadSpan(ctx, partition, span, func(r kafka.Record) {
		for len(wanted) > 0 && wanted[0].Offset < r.Offset { // compaction has deleted it
			wanted = wanted[1:]
		}
		if len(wanted) == 0 || wanted[0].Offset > r.Offset {
			return
		}
		// Copies, or each message would keep its whole batch alive.
		r.Key = bytes.Clone(r.Key)
		r.Value = bytes.Clone(r.Value)
		for len(wanted) > 0 && wanted[0].Offset == r.Offset {
			flow.FillMessage(wanted[0], r)
			wanted[0].Unfetched = false
			wanted = wanted[1:]
		}
	})
}
