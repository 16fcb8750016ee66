package backoff

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const reminderInterval = 10 * time.Second

// Outage tracks whether something is failing, and logs the start, a reminder
// now and then, and the end. It is safe for concurrent use.
type Outage struct {
	log  *slog.Logger
	what string

	failure atomic.Pointer[error] // written under mu, read without it

	mu     sync.Mutex // guards the times and orders the log lines
	began  time.Time
	logged time.Time
}

// NewOutage returns a tracker that is not failing. Its log lines start with
// what, a noun such as "the warehouse". A nil log discards them.
func NewOutage(log *slog.Logger, what string) *Outage {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	return &Outage{log: log, what: what}
}

// Failed records a failure. It logs a warning at the first one, and then at most
// every 10 s.
func (o *Outage) Failed(err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	now := time.Now()
	switch {
	case o.failure.Swap(&err) == nil:
		o.began = now
		o.logged = now
		o.log.Warn(o.what+" is unavailable; retrying", "error", err)
	case now.Sub(o.logged) >= reminderInterval:
		o.logged = now
		o.log.Warn(o.what+" is still unavailable; retrying", "error", err, "for", now.Sub(o.began).Round(time.Second))
	}
}

// Over records a success, and logs the recovery if it ends an outage. Otherwise
// it costs one atomic load.
func (o *Outage) Over() {
	if o.failure.Load() == nil {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.failure.Swap(nil) != nil {
		o.log.Info(o.what+" is available again", "after", time.Since(o.began).Round(time.Millisecond))
	}
}

// Err returns the latest failure of the present outage, or nil.
func (o *Outage) Err() error {
	if err := o.failure.Load(); err != nil {
		return *err
	}
	return nil
}
