package fetch

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

// A fetch cannot be changed once it is sent, and a broker answers one request of
// a connection at a time. So each leader has three lanes, each with at most one
// request in flight, on a connection of its own.
type lane int

const (
	// backlog is for feeds that are, or may be, behind. The broker answers at once.
	backlog lane = iota
	// longPoll is for feeds that have caught up.
	longPoll
	// shortPoll bridges the time until the long poll returns, for feeds that
	// caught up after it had left.
	shortPoll
)

var laneWait = [...]time.Duration{backlog: 0, longPoll: 500 * time.Millisecond, shortPoll: 5 * time.Millisecond}

const (
	minPortion      = 32 << 10 // of one feed in one request
	maxPortion      = 1 << 20
	maxRequestBytes = 4 << 20
	pollShare       = 8 // the polls have one part in so many of the buffer
)

type route struct {
	leader string
	lane   lane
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
	var lost, due []*Feed
	leaders := make(map[string]bool)
	active := 0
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
		if f.leader == "" || now.Sub(f.located) > relocateInterval {
			lost = append(lost, f)
		}
		if f.leader != "" {
			leaders[f.leader] = true
			if f.asked == nil {
				due = append(due, f)
			}
		}
	}
	if len(lost) > 0 && !r.locating {
		r.startLocating(ctx, lost)
	}

	// A feed may hold two portions, so that one is fetched while the other is polled.
	backlogBytes := r.options.BufferBytes - r.options.BufferBytes/pollShare
	portion := min(max(backlogBytes/2/max(active, 1), minPortion), maxPortion, backlogBytes/2)
	due = slices.DeleteFunc(due, func(f *Feed) bool { return f.held > portion+portion/8 && f.failures == 0 })
	pollBytes := min(r.options.BufferBytes/pollShare/2/max(len(leaders), 1), maxRequestBytes)

	for _, q := range r.plan(due, portion, backlogBytes) {
		if q.lane != backlog {
			// A feed that has more than this finds itself behind, and changes lanes.
			for _, p := range q.parts {
				p.maxBytes = max(pollBytes/len(q.parts), wire.RecordsAt)
			}
		}
		r.inFlight[q.route] = true
		r.running.Go(func() { r.fetch(ctx, q) })
	}
	return pause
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
	ceiling := r.ceiling(r.reprieved())
	for _, f := range due {
		route, free := r.routeFor(f)
		if !free {
			continue
		}
		q := requests[route]
		if q == nil {
			q = &request{route: route}
		}
		overdraw := f.urgent() && r.fetched < ceiling
		if route.lane != backlog {
			if (mayPoll || overdraw) && q.add(f, 0) {
				requests[route] = q
			}
			continue
		}
		size := max(portion, min(f.largest, maxRequestBytes))
		// A batch that is large for the buffer settles for half of it, and is not
		// overtaken by smaller ones while it waits for that.
		room = room && r.fetched+min(size, backlogBytes/2) <= backlogBytes
		if (room || overdraw) && q.reserved+size <= maxRequestBytes && q.add(f, size) {
			q.reserved += size
			r.fetched += size
			requests[route] = q
		}
	}
	return requests
}

// routeFor picks a feed's lane, and reports whether that is free.
func (r *Reader) routeFor(f *Feed) (route, bool) {
	long := route{f.leader, longPoll}
	short := route{f.leader, shortPoll}
	switch {
	case !f.caughtUp:
		at := route{f.leader, backlog}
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
