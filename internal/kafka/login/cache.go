package login

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/enrichd/enrichd/internal/util/backoff"
)

const (
	fetchTimeout = 30 * time.Second
	// A login waits this long after the start of a fetch. That is less than a connection may take to set up, so the
	// error names the silent server and not the broker. The fetch goes on, for a later login.
	waitWithoutCredential = 4 * time.Second
	waitWithCredential    = time.Second

	fetchInterval   = time.Second      // the least time from the end of one fetch to the next
	suspectInterval = 30 * time.Second // the least time between two fetches that a broker's refusal causes
	defaultRenewal  = 5 * time.Minute  // for a credential whose expiry is not known
	// A credential is given up this long before it expires, or a quarter of its life. A broker whose clock is ahead
	// would refuse it, and the error would blame the settings and not the source that fails to renew it.
	expiryMargin = 30 * time.Second
)

// A cache holds a credential, and replaces it when a login finds that due. It is safe for concurrent use.
// The libraries' own caches would not do: they drop a credential that is still valid when they fail to renew it.
type cache[T any] struct {
	source string // a noun for messages, such as "the token server"
	// fetch runs in a goroutine of its own, one at a time. It returns a zero time if the expiry is not known.
	fetch  func(context.Context) (credential T, expiry time.Time, err error)
	outage *backoff.Outage

	mu          sync.Mutex // guards the rest; never held during a fetch
	credential  T
	held        bool
	expiry      time.Time
	dueAt       time.Time     // of the next fetch
	err         error         // of the last fetch
	fetching    chan struct{} // closed when the fetch ends; nil if none is under way
	startedAt   time.Time     // of that fetch
	suspectedAt time.Time
}

func newCache[T any](source string, log *slog.Logger, fetch func(context.Context) (T, time.Time, error)) *cache[T] {
	return &cache[T]{source: source, fetch: fetch, outage: backoff.NewOutage(log, source)}
}

// get returns a credential that has not expired.
func (c *cache[T]) get(ctx context.Context) (T, error) {
	if done, deadline := c.fetchIfDue(); done != nil {
		ctx, cancel := context.WithDeadline(ctx, deadline)
		defer cancel()
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	var none T
	switch {
	case c.valid():
		return c.credential, nil
	case c.err != nil:
		return none, c.err
	case c.fetching != nil:
		return none, fmt.Errorf("%s gives no answer in time", c.source)
	}
	return none, fmt.Errorf("%s gives credentials that have expired, by this machine's clock", c.source)
}

// valid needs the lock.
func (c *cache[T]) valid() bool {
	return c.held && (c.expiry.IsZero() || now().Before(c.expiry))
}

// now goes by the wall clock, as servers do. The monotonic one stands still while a machine is suspended.
func now() time.Time { return time.Now().Round(0) }

// fetchIfDue returns the end of the fetch that is under way, or nil, and how long to wait for it.
func (c *cache[T]) fetchIfDue() (done <-chan struct{}, deadline time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.fetching == nil && !now().Before(c.dueAt) {
		c.fetching = make(chan struct{})
		c.startedAt = time.Now()
		go c.replace()
	}
	if c.valid() {
		return c.fetching, c.startedAt.Add(waitWithCredential)
	}
	return c.fetching, c.startedAt.Add(waitWithoutCredential)
}

func (c *cache[T]) replace() {
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	credential, expiry, err := c.fetch(ctx)

	c.mu.Lock()
	defer c.mu.Unlock()
	close(c.fetching)
	c.fetching = nil
	c.err = err
	if err != nil {
		c.dueAt = now().Add(fetchInterval)
		if c.valid() { // then no login fails, and nothing else would tell of it
			c.outage.Failed(err)
		}
		return
	}
	c.outage.Over()
	c.credential = credential
	c.held = true
	c.expiry = expiry
	renewal := defaultRenewal
	if !expiry.IsZero() {
		life := max(expiry.Sub(now()), 0)
		c.expiry = expiry.Add(-min(expiryMargin, life/4))
		renewal = max(life/2, fetchInterval)
	}
	c.dueAt = now().Add(renewal)
}

// suspect has the credential replaced early, since it may have been revoked. If the broker refuses every one, the
// source is spared: some charge for each token.
func (c *cache[T]) suspect() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.suspectedAt) >= suspectInterval {
		c.suspectedAt = time.Now()
		c.dueAt = time.Time{}
	}
}
