package fetch

import (
	"context"
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
)

// After an unclean election a log is cut short, and other records take the same offsets. A feed notices that as
// in KIP-320. Each fetch names the leader's epoch, so it fails after any election. Before the feed goes on, it asks
// the new leader for the end of the epoch in which the feed's latest records were written. If that end lies before
// the feed's position, records that it has read are lost. A Position carries that knowledge over a restart.

const (
	noOffset = -1

	oldestEpochEnd = 3 // the first that a consumer has the right to send
	newestEpochEnd = 4
)

// epochs are those of a partition's leaders, as a feed knows them.
type epochs struct {
	leader int32 // of the leader that it fetches from
	read   int32 // of the leader that wrote its latest records; conn.NoEpoch if nothing has been read
}

// next returns the epochs once a leader has been located, and whether that one may lack what has been read.
func (e epochs) next(leader int32) (_ epochs, inDoubt bool) {
	return epochs{leader, e.read}, e.read != conn.NoEpoch && leader > max(e.leader, e.read)
}

// epochEnd asks the leader b for the offset after the epoch that was read. It returns noOffset if b cannot tell.
func epochEnd(ctx context.Context, b *conn.Broker, p kafka.Partition, e epochs) (int64, error) {
	request := kmsg.NewPtrOffsetForLeaderEpochRequest()
	request.ReplicaID = -1
	asked := kmsg.OffsetForLeaderEpochRequestTopicPartition{
		Partition:          p.Index,
		CurrentLeaderEpoch: e.leader,
		LeaderEpoch:        e.read,
	}
	request.Topics = []kmsg.OffsetForLeaderEpochRequestTopic{{
		Topic:      p.Topic,
		Partitions: []kmsg.OffsetForLeaderEpochRequestTopicPartition{asked},
	}}
	response, err := b.Send(ctx, conn.Request{Message: request, Oldest: oldestEpochEnd, Newest: newestEpochEnd})
	if errors.Is(err, conn.ErrTooOld) {
		return noOffset, nil
	} else if err != nil {
		return noOffset, err
	}
	reply := response.(*kmsg.OffsetForLeaderEpochResponse)
	if len(reply.Topics) != 1 || len(reply.Topics[0].Partitions) != 1 {
		return noOffset, nil
	}
	answer := reply.Topics[0].Partitions[0]
	if err := conn.CodeError(answer.ErrorCode); err != nil {
		return noOffset, fmt.Errorf("%v: %w", p, conn.LeaderError(err))
	}
	return answer.EndOffset, nil
}

// checkEpochs finds the end of what was read, for the feeds that have a new leader.
func (r *Reader) checkEpochs(ctx context.Context, inquiries []inquiry, layouts map[string]conn.Layout) {
	failed := map[string]error{} // do not wait for a silent broker once for each feed
	for i := range inquiries {
		q := &inquiries[i]
		p := q.feed.partition
		leader, err := layouts[p.Topic].Leader(p.Index)
		if err != nil {
			continue
		}
		next, inDoubt := q.epochs.next(layouts[p.Topic].Epochs[p.Index])
		if !inDoubt {
			continue
		}
		q.epochs = next
		q.epochErr = failed[leader]
		if q.epochErr == nil {
			q.epochEnd, q.epochErr = epochEnd(ctx, r.client.Broker(leader), p, next)
		}
		if errors.Is(q.epochErr, conn.ErrTimeout) {
			failed[leader] = q.epochErr
		}
	}
}

// adoptEpoch reports whether the feed can go on with the leader of an epoch. The caller holds the Reader's mu.
func (f *Feed) adoptEpoch(q inquiry, leader int32) bool {
	next, inDoubt := f.epochs.next(leader)
	switch {
	case leader != conn.NoEpoch && leader < f.epochs.read && f.topicID != "":
		f.fail(fmt.Errorf("%v: its leader has the epoch %d, but records of epoch %d have been read; the brokers "+
			"that answer are cut off from their controller, or were restored from a backup",
			f.partition, leader, f.epochs.read))
		return false
	case !inDoubt:
	case q.epochs != next: // records have come, or another election, since the question
		f.leader = ""
		return false
	case q.epochErr != nil:
		f.fail(q.epochErr)
		return false
	case q.epochEnd != noOffset && q.epochEnd < f.readTo():
		f.giveUp(&TruncatedError{Partition: f.partition, Offset: f.readTo(), From: q.epochEnd})
		return false
	}
	if next.leader != f.epochs.leader {
		f.asked = nil // what the old leader may still send has not been checked
		f.replica = replica{}
	}
	f.epochs = next
	return true
}
