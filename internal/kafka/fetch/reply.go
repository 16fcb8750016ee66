package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/enrichd/enrichd/internal/util/backoff"
)

// fetch sends q and gives the outcome to its feeds.
func (r *Reader) fetch(ctx context.Context, q *request) {
	sent := time.Now()
	stamp := r.options.Now()
	err := q.send(ctx, r.client)
	if ctx.Err() != nil {
		return
	}
	progress := slices.ContainsFunc(q.parts, func(p *part) bool { return p.advanced() || p.err != nil })

	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.inFlight, q.route)
	r.fetched -= q.reserved
	for _, p := range q.parts {
		f := p.feed
		if f.asked != p {
			continue // closed, rewound or given up meanwhile
		}
		f.asked = nil
		failure := cmp.Or(err, p.err)
		switch {
		case p.follower && failure != nil:
			f.fallBack(failure)
		case err != nil:
			f.fail(err)
		case q.throttle > 0 && !p.answered:
			f.caughtUp = false // a poll that is throttled had found records
			if !f.undecodable {
				f.succeed()
			}
		default:
			f.accept(p, progress)
			f.adjustRemoteWait(q, p)
		}
	}
	if err == nil {
		r.noteQuota(q)
		r.noteLogEnds(q, sent, stamp)
	}
	signal(r.wake)
}

// noteLogEnds tells the feeds where their logs end. A request names a partition once, but its answer holds for all
// feeds of that partition. The caller holds mu.
func (r *Reader) noteLogEnds(q *request, sent, stamp time.Time) {
	for _, f := range r.feeds {
		p := q.index[f.partition]
		answered := p != nil && p.answered && p.err == nil && p.preferred == noReplica
		if answered && sent.After(f.logEnd.sent) {
			f.logEnd = logEnd{offset: p.highWatermark, sent: sent, stamp: stamp}
		}
	}
}

// accept takes in a feed's part of a reply. progress says whether any part had
// records or an error. The caller holds the Reader's mu.
func (f *Feed) accept(p *part, progress bool) {
	r := f.reader
	if p.advanced() {
		f.arrived = append(f.arrived, p.chunk)
		f.held += p.chunk.cost
		r.fetched += p.chunk.cost
		r.arrivals++
		f.fetchAt = p.chunk.next
		f.served = r.arrivals
		f.emptyReplies = 0
		epoch := p.epoch
		if p.chunk.epoch >= 0 {
			epoch = min(p.epoch, p.chunk.epoch)
		}
		f.noteEpoch(epoch)
		signal(r.ready)
	}
	if p.err != nil {
		f.outOfRange = errors.Is(p.err, kafkago.OffsetOutOfRange)
		f.fail(fmt.Errorf("%v: %w", f.partition, p.err))
		return
	}
	if p.preferred != noReplica {
		f.prefer(p.preferred)
		f.caughtUp = false
		return
	}
	if p.largest > 0 {
		f.largest = p.largest
	}
	f.caughtUp = p.answered && f.fetchAt >= p.end
	if p.answered {
		if f.end.Swap(p.end) != p.end {
			signal(r.ready)
		}
		if !f.undecodable {
			f.succeed()
		}
	}
	if !f.caughtUp && !progress {
		// A quota or remote storage holds the records back. Do not spin.
		f.notBefore = time.Now().Add(backoff.Delay(f.emptyReplies))
		f.emptyReplies++
	}
}

// adjustRemoteWait doubles the time that a broker gets to find a feed's records, if it has sent none although they
// were the first asked for. The others of a request must not count: a broker reads only one from remote storage.
func (f *Feed) adjustRemoteWait(q *request, p *part) {
	withheld := p.answered && p.err == nil && p.preferred == noReplica && !p.advanced()
	hadItsTurn := p == q.parts[0] || q.received == 0
	switch {
	case f.caughtUp:
		f.remoteWait = 0
	case withheld && q.kind == backlog && hadItsTurn:
		f.remoteWait = min(2*q.wait, maxRemoteWait)
	}
}
