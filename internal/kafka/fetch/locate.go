package fetch

import (
	"context"
	"fmt"
	"slices"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/enrichd/enrichd/internal/kafka/conn"
)

// relocateInterval is how often a feed's leader is looked up without cause. A
// leader that is cut off from its cluster goes on answering, with nothing new.
const relocateInterval = 2 * time.Second

// inquiry asks where a feed's partition is, and whether the feed can go on.
type inquiry struct {
	feed       *Feed
	offset     int64
	outOfRange bool
	epochs     epochs // the feed's, and then those that epochEnd is for

	rangeErr error // set if the offset is out of range for good
	epochEnd int64 // where the new leader ends epochs.read
	epochErr error
}

// startLocating looks up the leaders of feeds in the background. The caller holds mu.
func (r *Reader) startLocating(ctx context.Context, feeds []*Feed) {
	inquiries := make([]inquiry, len(feeds))
	for i, f := range feeds {
		inquiries[i] = inquiry{feed: f, offset: f.fetchAt, outOfRange: f.outOfRange, epochs: f.epochs}
		f.locating = true
	}
	r.locating = true
	r.running.Go(func() { r.locate(ctx, inquiries) })
}

// locate asks for metadata, and then puts any further questions to all leaders at once, so that a silent one holds up
// only its own feeds.
func (r *Reader) locate(ctx context.Context, inquiries []inquiry) {
	layouts, err := r.client.Layouts(ctx, topicsOf(inquiries))
	var answered []inquiry
	byLeader := make(map[string][]inquiry)
	for _, q := range inquiries {
		if leader, needed := q.needsLeader(layouts); needed {
			byLeader[leader] = append(byLeader[leader], q)
		} else {
			answered = append(answered, q)
		}
	}
	for _, open := range byLeader {
		r.running.Go(func() { r.askLeader(ctx, open, layouts) })
	}
	r.conclude(ctx, answered, layouts, err)

	r.mu.Lock()
	defer r.mu.Unlock()
	r.locating = false
	signal(r.wake)
}

// needsLeader reports whether only the partition's leader can tell if the feed may go on.
func (q inquiry) needsLeader(layouts map[string]conn.Layout) (leader string, needed bool) {
	p := q.feed.partition
	leader, err := layouts[p.Topic].Leader(p.Index)
	if err != nil {
		return "", false
	}
	_, inDoubt := q.epochs.next(layouts[p.Topic].Epochs[p.Index])
	return leader, inDoubt || q.outOfRange
}

// askLeader completes inquiries about partitions of one leader.
func (r *Reader) askLeader(ctx context.Context, inquiries []inquiry, layouts map[string]conn.Layout) {
	var err error
	r.checkEpochs(ctx, inquiries, layouts)
	r.checkOffsets(ctx, inquiries, layouts)
	if slices.ContainsFunc(inquiries, func(q inquiry) bool { return q.rangeErr != nil }) {
		// The offsets were asked for by name: see that it is still the same topic.
		layouts, err = r.client.Layouts(ctx, topicsOf(inquiries))
	}
	r.conclude(ctx, inquiries, layouts, err)
}

func topicsOf(inquiries []inquiry) []string {
	topics := make([]string, len(inquiries))
	for i, q := range inquiries {
		topics[i] = q.feed.partition.Topic
	}
	return topics
}

// conclude gives feeds the answers to their inquiries. err is why there are no layouts.
func (r *Reader) conclude(ctx context.Context, inquiries []inquiry, layouts map[string]conn.Layout, err error) {
	if ctx.Err() != nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	for _, q := range inquiries {
		f := q.feed
		f.located = now
		f.locating = false
		switch {
		case f.closed:
		case err == nil:
			f.applyInquiry(q, layouts[f.partition.Topic])
		case f.leader == "":
			f.fail(err)
		}
	}
	signal(r.wake)
}

// checkOffsets sets rangeErr for each offset that a leader has called out of range, if the
// partition's span confirms it. Otherwise the feed tries again.
func (r *Reader) checkOffsets(ctx context.Context, inquiries []inquiry, layouts map[string]conn.Layout) {
	for i := range inquiries {
		q := &inquiries[i]
		p := q.feed.partition
		leader, err := layouts[p.Topic].Leader(p.Index)
		if !q.outOfRange || err != nil {
			continue
		}
		spans, err := r.client.Broker(leader).Spans(ctx, p.Topic, []int32{p.Index}, kafkago.ReadUncommitted)
		switch {
		case err != nil:
			return // do not wait for a silent broker once for each feed
		case q.offset < spans[0].Start:
			q.rangeErr = &OffsetsDeletedError{Partition: p, Offset: q.offset, Start: spans[0].Start}
		case q.offset > spans[0].End:
			q.rangeErr = &OffsetAheadError{Partition: p, Offset: q.offset, End: spans[0].End}
		}
	}
}

// applyInquiry acts on the answer to an inquiry. The caller holds the Reader's mu.
func (f *Feed) applyInquiry(q inquiry, l conn.Layout) {
	recreated := l.ID != "" && f.topicID != "" && l.ID != f.topicID
	leader, err := l.Leader(f.partition.Index)
	switch {
	case recreated && f.failures == 0:
		// The broker's metadata may lag behind ours; ask once more.
		f.fail(fmt.Errorf("topic %q has the ID %s instead of %s", l.Name, l.ID, f.topicID))
	case recreated:
		f.giveUp(&TopicRecreatedError{Topic: l.Name})
	case err != nil:
		f.fail(err)
	case !f.adoptEpoch(q, l.Epochs[f.partition.Index]):
		// adoptEpoch has dealt with the feed.
	case q.rangeErr != nil && q.offset == f.fetchAt:
		f.giveUp(q.rangeErr)
	default:
		f.leader = leader
		f.layout = l
		f.reviewReplica()
		f.rawID = l.RawID
		f.outOfRange = false
		if f.topicID == "" {
			f.topicID = l.ID
		}
	}
}

func (f *Feed) giveUp(err error) {
	f.fatal = err
	f.asked = nil
	signal(f.reader.ready)
}
