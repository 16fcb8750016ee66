package produce

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
)

const (
	slowReply        = time.Second // how long a request must have been under way to count as an obstacle
	throttleReminder = time.Minute // between log lines about one broker
)

// ErrThrottled is in an Obstacle that is a quota.
var ErrThrottled = errors.New("it exceeds a quota (see producer_byte_rate and request_percentage)")

// Obstacle says why undelivered messages are waiting just now, or returns nil.
// It is cheap, and safe for concurrent use.
func (p *Producer) Obstacle() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	failure := p.unrouted
	var delay error
	for _, l := range p.leaders {
		leaderFailure, leaderDelay := l.activity.obstacles(l.address)
		failure = cmp.Or(failure, leaderFailure)
		delay = cmp.Or(delay, leaderDelay)
	}
	return cmp.Or(failure, delay)
}

// setUnrouted records why some messages have no leader to go to, or nil.
func (p *Producer) setUnrouted(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unrouted = err
}

// forgetFailures forgets the failures of the leaders that have nothing to send.
func (p *Producer) forgetFailures(busy map[*leader][]*queue) {
	for _, l := range p.leaders {
		if busy[l] == nil {
			l.activity.setFailure(nil)
		}
	}
}

// noteThrottle records the throttle time of a reply. The waiting is done by the connection.
func (p *Producer) noteThrottle(l *leader, throttle time.Duration) {
	l.activity.setThrottle(throttle)
	if throttle > 0 && time.Since(l.throttleLogged) >= throttleReminder {
		l.throttleLogged = time.Now()
		p.client.Log().Warn("a broker throttles the output, which exceeds a quota",
			"topic", p.topic, "broker", l.address, "for", throttle)
	}
}

// activity is how the requests to one leader are faring. It is safe for concurrent use.
type activity struct {
	mu        sync.Mutex
	failure   error           // of a partition that is still waiting
	since     time.Time       // when the present request was due; zero if there is none
	partition kafka.Partition // the first of that request
	throttle  time.Duration   // what the last reply asked for
	resumeAt  time.Time       // when that ends
}

func (a *activity) obstacles(address string) (failure, delay error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case a.since.IsZero():
	case a.throttle > 0 && time.Since(a.resumeAt) < slowReply:
		delay = fmt.Errorf("%v: broker %s throttles the producer for %v, since %w",
			a.partition, address, a.throttle, ErrThrottled)
	case time.Since(a.since) >= slowReply:
		delay = fmt.Errorf("%v: waiting for %v for broker %s and its replicas to acknowledge",
			a.partition, time.Since(a.since).Round(time.Second), address)
	}
	return a.failure, delay
}

func (a *activity) setFailure(err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.failure = err
}

// begin notes that a request is due.
func (a *activity) begin(partition kafka.Partition) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.since = time.Now()
	a.partition = partition
}

func (a *activity) end() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.since = time.Time{}
}

func (a *activity) setThrottle(throttle time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.throttle = throttle
	a.resumeAt = time.Now().Add(throttle)
}
