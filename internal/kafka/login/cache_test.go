package login

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// A source issues the numbers of its fetches, which last an hour.
type source struct {
	*cache[int32]
	t            *testing.T
	log          sandboxtest.Log
	fetches      atomic.Int32
	down, silent atomic.Bool
}

func newSource(t *testing.T) *source {
	s := &source{t: t}
	s.cache = newCache("the source", slog.New(slog.NewTextHandler(&s.log, nil)), s.issue)
	return s
}

func (s *source) issue(context.Context) (int32, time.Time, error) {
	number := s.fetches.Add(1)
	time.Sleep(time.Millisecond)
	if s.silent.Load() {
		time.Sleep(20 * time.Second)
	}
	if s.down.Load() {
		return 0, time.Time{}, errors.New("it is down")
	}
	return number, time.Now().Add(time.Hour), nil
}

func (s *source) want(number int32) {
	s.t.Helper()
	if got, err := s.get(s.t.Context()); got != number || err != nil {
		s.t.Errorf("got %d and %v, want %d", got, err, number)
	}
}

func TestACredentialIsSharedAndReplacedAtHalfItsLife(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSource(t)
		var logins sync.WaitGroup
		for range 10 {
			logins.Go(func() { s.want(1) })
		}
		logins.Wait()
		time.Sleep(29 * time.Minute)
		s.want(1)
		time.Sleep(2 * time.Minute)
		s.want(2)
	})
}

func TestACredentialServesThroughAnOutageUntilItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSource(t)
		s.want(1)
		s.down.Store(true)
		time.Sleep(59 * time.Minute)
		s.want(1)
		s.want(1)
		if s.fetches.Load() != 2 || !strings.Contains(s.log.String(), "the source is unavailable") {
			t.Errorf("%d fetches, and the log has %q", s.fetches.Load(), &s.log)
		}
		time.Sleep(time.Minute - expiryMargin/2)
		_, err := s.get(t.Context())
		wantError(t, err, false, "it is down")
		s.down.Store(false)
		time.Sleep(fetchInterval)
		s.want(4)
	})
}

func TestASlowSourceIsNamedAndItsAnswerIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSource(t)
		s.silent.Store(true)
		start := time.Now()
		for range 3 {
			_, err := s.get(t.Context())
			wantError(t, err, false, "the source gives no answer in time")
		}
		if waited := time.Since(start); waited != waitWithoutCredential {
			t.Errorf("waited %v", waited)
		}
		time.Sleep(45 * time.Minute)
		s.want(1) // while the second is fetched
		time.Sleep(time.Minute)
		s.want(2)
	})
}

func TestRefusalsCauseFewFetches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSource(t)
		s.want(1)
		for range 10 {
			s.suspect()
			s.want(2)
			time.Sleep(2 * time.Second)
		}
		time.Sleep(suspectInterval)
		s.suspect()
		s.want(3)
	})
}
