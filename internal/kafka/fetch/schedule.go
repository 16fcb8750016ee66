package fetch

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

// A fetch cannot be changed once it is sent, and a broker answers one request of
// a connection at a time. So there are three kinds of request, and a broker has at
// most one of each kind in flight, on a connection of its own.
type requestKind int

const (
	// backlog is for feeds that are, or may be, behind. The broker answers at once.
	backlog requestKind = iota
	// longPoll is for feeds that have caught up.
	longPoll
	// shortPoll bridges the time until the long poll returns, for feeds that
	// caught up after it had left.
	shortPoll
)

// maxWait is how long a broker may hold a request for which it has no records.
//
// A backlog request asks for no minimum of bytes, so it is not held. But Kafka 3.6 and 3.7 take its wait as the
// deadline of a read from remote storage, and send nothing if that is missed; see Feed.remoteWait.
var maxWait = [...]time.Duration{
	backlog:   time.Second,
	longPoll:  500 * time.Millisecond,
	shortPoll: 5 * time.Millisecond,
}

const maxRemoteWait = 30 * time.Second

const (
	minPortion      = 32 << 10 // of one feed in one request
	maxPortion      = 1 << 20
	maxRequestBytes = 4 << 20
	pollShare       = 8 // the polls have one part in so many of the buffer
)

// A route has at most one request in flight.
type route struct {
	broker string
	kind   requestKind
}

// schedule is the scheduler goroutine.
func (r *Reader) schedule(ctx context.Context) {
	timer := time.NewTimer(relocateInterval)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.wake:
		case <-timer.C:
		}
		r.mu.Lock()
		timer.Reset(r.dispatch(ctx, time.Now()))
		r.mu.Unlock()
	}
}

// dispatch starts the requests that are due, and returns when to look again if
// nothing happens. The caller holds mu.
func (r *Reader) dispatch(ctx context.Context, now time.Time) time.Duration {
	pause := relocateInterval
	var lost, found, due []*Feed
	overdue := false
	leaders := make(map[string]bool)
	active := 0 // feeds that share the backlog's part of the buffer
	for _, f := range r.feeds {
		if !f.caughtUp || f.held > 0 {
			active++
		}
		if f.fatal != nil {
			continue
		}
		if wait := f.notBefore.Sub(now); wait > 0 {
			pause = min(pause, wait)
			continue
		}
		switch {
		case f.locating:
		case f.leader == "":
			lost = append(lost, f)
		default:
			found = append(found, f)
			wait := relocateInterval - now.Sub(f.located)
			overdue = overdue || wait <= 0
			if wait > 0 {
				pause = min(pause, wait)
			}
		}
		if f.leader == "" {
			continue
		}
		leaders[f.broker()] = true
		// The request would wait anyway, and keep its part of the buffer from other brokers meanwhile.
		if wait := r.quotas[f.broker()].until.Sub(now); wait > 0 {
			pause = min(pause, wait)
		} else if f.asked == nil {
			due = append(due, f)
		}
	}
	if overdue {
		lost = append(lost, found...) // all together, so that it stays one request
	}
	if len(lost) > 0 && !r.locating {
		r.startLocating(ctx, lost)
	}
	r.startFetching(ctx, due, active, len(leaders))
	return pause
}

// startFetching sends requests for as many of the due feeds as the buffer allows. The caller holds mu.
func (r *Reader) startFetching(ctx context.Context, due []*Feed, activeFeeds, leaders int) {
	allPollBytes := r.options.BufferBytes / pollShare
	backlogBytes := r.options.BufferBytes - allPollBytes
	pollBytes := min(allPollBytes/2/max(leaders, 1), maxRequestBytes) // a leader has a long poll and a short one

	// A feed may hold two portions, so that one is fetched while the other is polled.
	fairPortion := backlogBytes / 2 / max(activeFeeds, 1)
	portion := min(max(fairPortion, minPortion), maxPortion, backlogBytes/2)
	due = slices.DeleteFunc(due, func(f *Feed) bool { return f.held > portion+portion/8 && f.failures == 0 })

	for _, q := range r.plan(due, portion, backlogBytes) {
		if q.kind != backlog {
			// A feed that has more than this finds itself behind, and moves to the backlog.
			for _, p := range q.parts {
				p.maxBytes = max(pollBytes/len(q.parts), wire.RecordsAt)
			}
		}
		r.fitQuota(q)
		r.inFlight[q.route] = true
		r.running.Go(func() { r.fetch(ctx, q) })
	}
}

// plan shares the free part of the buffer among the feeds that are due.
//
// Only the first partition of a reply may exceed its limit, so the order matters
// for batches that are large: urgent feeds first, then the longest unserved.
func (r *Reader) plan(due []*Feed, portion, backlogBytes int) map[route]*request {
	slices.SortFunc(due, func(a, b *Feed) int {
		if a.urgent() != b.urgent() {
			if a.urgent() {
				return -1
			}
			return 1
		}
		return cmp.Compare(a.served, b.served)
	})
	requests := make(map[route]*request)
	mayPoll := r.fetched < r.options.BufferBytes
	room := true
	ceiling := r.ceiling(r.protectedFeed())
	for _, f := range due {
		route, free := r.routeFor(f)
		if !free {
			continue
		}
		q := requests[route]
		if q == nil {
			q = &request{route: route, rack: r.client.Rack(), wait: maxWait[route.kind]}
		}
		overdraw := f.urgent() && r.fetched < ceiling
		if route.kind != backlog {
			if (mayPoll || overdraw) && q.add(f, 0) {
				requests[route] = q
			}
			continue
		}
		size := max(portion, min(f.largest, maxRequestBytes))
		// A batch that is large for the buffer needs only half of it to be free. Once a
		// feed finds no room, no later one does, or small batches would starve a large one.
		room = room && r.fetched+min(size, backlogBytes/2) <= backlogBytes
		fits := (room || overdraw) && q.reserved+size <= maxRequestBytes
		if fits && q.add(f, size) {
			q.reserved += size
			r.fetched += size
			requests[route] = q
		}
	}
	return requests
}

// routeFor picks the kind of request for a feed, and reports whether one can be sent now.
func (r *Reader) routeFor(f *Feed) (route, bool) {
	long := route{f.broker(), longPoll}
	short := route{f.broker(), shortPoll}
	switch {
	case !f.caughtUp:
		at := route{f.broker(), backlog}
		return at, !r.inFlight[at]
	case r.inFlight[long]:
		return short, !r.inFlight[short]
	default:
		// Wait for the short poll, or its feeds would miss this long one too.
		return long, !r.inFlight[short]
	}
}

// urgent reports whether f may overdraw the buffer. A feed that has failed may,
// because only a fetch can show that the outage is over.
func (f *Feed) urgent() bool { return f.needed && f.held == 0 || f.failures > 0 }
