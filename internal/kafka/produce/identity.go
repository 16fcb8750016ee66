package produce

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/conn"
)

const (
	newestInitProducerID = 4

	// reconsiderAfter is how long a producer keeps to what it has learned that a cluster does not allow.
	reconsiderAfter = 10 * time.Minute
)

// An identity is a producer ID and an epoch. A partition's leader remembers the last sequence numbers of each.
type identity struct {
	id    int64
	epoch int16
}

// anonymous is the identity of a producer that is not idempotent.
var anonymous = identity{id: -1, epoch: -1}

// A session holds the identity that new batches are sent under. No identity but anonymous ever comes back.
// It is safe for concurrent use.
type session struct {
	log *slog.Logger

	mu       sync.Mutex // guards the rest; never held during I/O
	identity identity
	askAt    time.Time // for an ID, while the identity is anonymous
	warned   bool      // that the producer is not idempotent
}

// current returns the identity, for which it may ask the broker.
func (s *session) current(ctx context.Context, broker *conn.Broker) (identity, error) {
	s.mu.Lock()
	known := s.identity
	ask := known == anonymous && !time.Now().Before(s.askAt)
	s.mu.Unlock()
	if !ask {
		return known, nil
	}
	granted, refusal, err := initProducerID(ctx, broker)
	if err != nil {
		return anonymous, fmt.Errorf("asking for a producer ID: %w", err)
	}
	if refusal != nil {
		s.fallBack(anonymous, refusal)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if refusal == nil && s.identity == anonymous { // or else another leader's goroutine was quicker
		s.identity = granted
	}
	return s.identity, nil
}

// initProducerID returns a new identity, or why the cluster gives none, or an error to wait out.
func initProducerID(ctx context.Context, broker *conn.Broker) (granted identity, refusal, err error) {
	request := kmsg.NewPtrInitProducerIDRequest()
	request.TransactionTimeoutMillis = math.MaxInt32 // unused without a transactional ID
	response, err := broker.Send(ctx, conn.Request{Message: request, Newest: newestInitProducerID})
	if errors.Is(err, conn.ErrTooOld) {
		return anonymous, errors.New("the broker gives out no producer IDs"), nil
	}
	if err != nil {
		return anonymous, nil, err
	}
	reply := response.(*kmsg.InitProducerIDResponse)
	err = conn.CodeError(reply.ErrorCode)
	switch {
	case err == nil:
		return identity{reply.ProducerID, reply.ProducerEpoch}, nil, nil
	case kerr.IsRetriable(kerr.ErrorForCode(reply.ErrorCode)):
		return anonymous, nil, err
	case errors.Is(err, conn.ErrDenied):
		return anonymous, errIdempotenceDenied, nil
	}
	return anonymous, fmt.Errorf("the broker refuses a producer ID: %w", err), nil
}

var errIdempotenceDenied = fmt.Errorf(
	"%w: it takes Write on the topic, and before Kafka 2.8 also IdempotentWrite on the cluster", conn.ErrDenied)

// The next three methods replace an identity that has failed, unless that has happened already.

// bumpEpoch lets sequences start again from 0, and makes brokers refuse what is still on its way from before.
// Without a transactional ID that needs no request (KIP-360).
func (s *session) bumpEpoch(failed identity) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.identity != failed || failed == anonymous:
	case failed.epoch == math.MaxInt16:
		s.identity = anonymous
	default:
		s.identity.epoch++
	}
}

// dropID makes current ask for a new ID.
func (s *session) dropID(failed identity) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.identity == failed {
		s.identity = anonymous
	}
}

// fallBack does without idempotence for a while.
func (s *session) fallBack(failed identity, cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.identity != failed {
		return
	}
	s.identity = anonymous
	s.askAt = time.Now().Add(reconsiderAfter)
	if !s.warned {
		s.warned = true
		s.log.Warn("producing without idempotence, so a retry may repeat messages", "cause", cause)
	}
}

// reconsider makes an anonymous producer ask for an ID again at once.
func (s *session) reconsider() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.askAt = time.Time{}
}
