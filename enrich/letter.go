package enrich

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"sort"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
)

// letter returns record i as a dead letter.
func (in *input) letter(i int, cause *deadletter.Cause) deadletter.Letter {
	return deadletter.Letter{Cause: *cause, Envelope: in.envelope(i)}
}

// envelope returns record i as it is set aside, to wait or as a dead letter.
func (in *input) envelope(i int) deadletter.Envelope {
	var l deadletter.Envelope
	switch {
	case in.stored != nil:
		l = in.stored.records[i].Envelope
	case in.records != nil:
		l.Stream = in.stream.Name.Value
		l.Topic = in.records.Partition.Topic
		l.Partition = in.records.Partition.Index
		fillMessage(&l.Message, in.records.Record(i))
	default: // the join has not kept the messages, so they are fetched again for the commit
		streams := in.join.plan.streams
		for s, id := range in.join.results[i*len(streams):][:len(streams)] {
			var m *deadletter.Message
			if id != 0 {
				m = &deadletter.Message{Stream: streams[s].Name.Value, Topic: streams[s].Topic.Value, Timestamp: -1, Headers: "{}", Unfetched: true}
				m.Partition, m.Offset = recordOf(id)
			}
			if s == 0 {
				l.Message = *m
			} else {
				l.Joined = append(l.Joined, m)
			}
		}
	}
	return l
}

func fillMessage(m *deadletter.Message, r kafka.Record) {
	m.Offset, m.Timestamp, m.Key, m.Value, m.Headers = r.Offset, r.Timestamp, r.Key, r.Value, record.HeadersJSON(r.Headers)
}

// refetch gives messages their contents. One that Kafka no longer has is left without.
func refetch(ctx context.Context, client *conn.Client, messages []*deadletter.Message) error {
	const nearby = 4096 // offsets that it is cheaper to read through than to skip
	slices.SortFunc(messages, func(a, b *deadletter.Message) int {
		return cmp.Or(cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.Partition, b.Partition), cmp.Compare(a.Offset, b.Offset))
	})
	reader := fetch.NewReader(client, fetch.Options{BufferBytes: 512 << 10, BatchBytes: 64 << 10})
	defer reader.Close()
	for len(messages) > 0 {
		first := messages[0]
		n := 1
		for n < len(messages) && messages[n].Topic == first.Topic && messages[n].Partition == first.Partition && messages[n].Offset-messages[n-1].Offset < nearby {
			n++
		}
		wanted := messages[:n]
		err := reader.ReadSpan(ctx, kafka.Partition{Topic: first.Topic, Index: first.Partition}, kafka.Span{Start: first.Offset, End: wanted[n-1].Offset + 1},
			func(r kafka.Record) {
				for copied := false; len(wanted) > 0 && wanted[0].Offset <= r.Offset; wanted = wanted[1:] {
					if l := wanted[0]; l.Offset == r.Offset {
						if !copied {
							r.Key, r.Value, copied = bytes.Clone(r.Key), bytes.Clone(r.Value), true
						}
						fillMessage(l, r)
						l.Unfetched = false
					}
				}
			})
		if ctx.Err() != nil {
			return cmp.Or(client.Err(), err)
		}
		if deleted, ok := errors.AsType[*fetch.OffsetsDeletedError](err); ok { // the later ones may be there still
			n = max(1, sort.Search(n, func(i int) bool { return messages[i].Offset >= deleted.Start }))
		}
		for _, l := range messages[:n] {
			l.Unfetched = false
		}
		messages = messages[n:]
	}
	return nil
}
