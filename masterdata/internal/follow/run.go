package follow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// A source is one connection of a feed. It invalidates caches while it is called.
type source interface {
	// mark starts a heartbeat. The snapshot differs from the last if any transaction has ended since.
	mark(ctx context.Context) (snapshot string, err error)
	// catalogue returns where to audit the tables.
	catalogue() batcher
	// adopt is called when an audit has found a table new or changed.
	adopt(ctx context.Context, f *follower) error
	// catchUp returns once all that was visible at the mark has been invalidated.
	catchUp(ctx context.Context) error
	// receive waits for one message.
	receive(ctx context.Context) error
	close()
}

// A follower is a subscription and what the last audit found of its table.
type follower struct {
	Subscription
	audit
}

// A session is a feed at work. One goroutine owns it.
type session struct {
	*Feed
	followers []*follower
	log       *slog.Logger
	report    func(warnings []string)
	failure   error // why there is no working connection
}

// Run keeps the caches fresh until ctx ends, and connects again whenever it must.
// It tells report which caches it cannot vouch for at present, and why.
func (f *Feed) Run(
	ctx context.Context, subscriptions []Subscription, log *slog.Logger, report func(warnings []string),
) {
	s := &session{Feed: f, log: log, report: report}
	for _, sub := range subscriptions {
		s.followers = append(s.followers, &follower{Subscription: sub})
	}
	defer report(nil)
	for attempt := 0; ; attempt++ {
		err := s.follow(ctx)
		if ctx.Err() != nil {
			return
		}
		if s.failure == nil {
			attempt = 0 // the connection had been working, so this is a new outage
		}
		s.fail(err)
		if backoff.Wait(ctx, attempt) != nil {
			return
		}
	}
}

// fail keeps an outage's first cause, unless a later one says what to do.
func (s *session) fail(err error) {
	if _, isProblem := errors.AsType[pg.Problem](err); s.failure == nil || isProblem {
		s.failure = err
		s.publish()
	}
}

// publish reports a warning for each cache that cannot be vouched for.
func (s *session) publish() {
	var warnings []string
	for _, f := range s.followers {
		if cause := cmp.Or(s.failure, f.problem); cause != nil {
			const format = "%s is not following its table, and caches rows for %v only: %v"
			warnings = append(warnings, fmt.Sprintf(format, f.Name, master.MaxLag, cause))
		}
	}
	s.report(warnings)
}

// follow runs heartbeats on one connection until that fails.
func (s *session) follow(ctx context.Context) error {
	connect := s.listen
	if s.mode == replication {
		connect = s.replicate
	}
	src, err := connect(ctx)
	if err != nil {
		return err
	}
	defer src.close()
	s.pool.ChooseHostAgain() // or probes might stay on a server whose changes this connection does not hear of
	for _, f := range s.followers {
		f.stamp = "" // so that the first audit invalidates all
	}
	audited := "" // the snapshot of the last heartbeat
	for {
		start := time.Now()
		if audited, err = s.heartbeat(ctx, src, audited); err != nil {
			return err
		}
		for _, f := range s.followers {
			if f.problem == nil {
				f.Cache.Vouch(start)
			}
		}
		if s.failure != nil {
			s.failure = nil
			s.log.Info("the feed of changes is back", "follow", s.mode)
			s.publish()
		}
		if err := receiveUntil(ctx, src, start.Add(heartbeatInterval), func() bool { return false }); err != nil {
			return err
		}
	}
}

var errLate = fmt.Errorf("the feed is silent, or more than %v behind", heartbeatTimeout)

// heartbeat does steps 1 to 3 of the package comment. It takes the snapshot of the last heartbeat, and returns its own.
func (s *session) heartbeat(ctx context.Context, src source, last string) (snapshot string, err error) {
	ctx, cancel := context.WithTimeout(ctx, heartbeatTimeout)
	defer cancel()
	snapshot, err = src.mark(ctx)
	if err == nil && snapshot != last { // the catalogue changes only when a transaction ends
		err = s.review(ctx, src)
	}
	if err == nil {
		err = src.catchUp(ctx)
	}
	if err != nil && ctx.Err() != nil {
		err = errLate
	}
	return snapshot, err
}

// review audits the tables, and invalidates those that may have changed without reporting it.
func (s *session) review(ctx context.Context, src source) error {
	audits, err := s.mode.audit(ctx, src.catalogue(), s.tables()...)
	if err != nil {
		return err
	}
	for i, f := range s.followers {
		if audits[i].stamp == f.stamp {
			continue
		}
		if f.problem != nil && audits[i].problem == nil {
			s.log.Info(f.Name + " can follow its table again")
		}
		f.audit = audits[i]
		if err := src.adopt(ctx, f); err != nil {
			return err
		}
		f.Cache.Invalidate()
		s.publish()
	}
	return nil
}

func (s *session) tables() (tables []Table) {
	for _, f := range s.followers {
		tables = append(tables, f.Table)
	}
	return tables
}

// receiveUntil reads messages until a time, or until done.
func receiveUntil(ctx context.Context, src source, until time.Time, done func() bool) error {
	bounded, cancel := context.WithDeadline(ctx, until)
	defer cancel()
	for !done() && bounded.Err() == nil {
		if err := src.receive(bounded); err != nil && !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
	}
	return ctx.Err()
}
