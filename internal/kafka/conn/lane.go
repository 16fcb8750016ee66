package conn

import (
	"context"
	"fmt"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/describeconfigs"
	"github.com/segmentio/kafka-go/protocol/findcoordinator"
	"github.com/segmentio/kafka-go/protocol/joingroup"
	"github.com/segmentio/kafka-go/protocol/listoffsets"
	"github.com/segmentio/kafka-go/protocol/offsetcommit"
	"github.com/segmentio/kafka-go/protocol/syncgroup"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// A lane is the connections to one broker for one kind of request.
//
// A broker enforces a quota by naming a throttle time in a reply, and reading nothing more from that connection until
// the time is over (KIP-219). A request sent meanwhile would time out here, and still take effect later. So the whole
// lane waits. Fetches, writes and heartbeats have separate lanes, so that none waits for another's quota.
type lane struct {
	transport *kafkago.Transport // owns the connections and a goroutine for each

	mu             sync.Mutex // guards throttledUntil
	throttledUntil time.Time
}

const (
	fetchLane = iota
	produceLane
	membershipLane
	otherLane
	laneCount
)

func (b *Broker) lane(key protocol.ApiKey) *lane {
	switch key {
	case protocol.Fetch:
		return &b.lanes[fetchLane]
	case protocol.Produce:
		return &b.lanes[produceLane]
	case protocol.JoinGroup, protocol.SyncGroup, protocol.Heartbeat, protocol.LeaveGroup:
		return &b.lanes[membershipLane]
	default:
		return &b.lanes[otherLane]
	}
}

// A ThrottledError says that a broker's quota holds requests back. No request fails with it: they wait.
type ThrottledError struct {
	Broker string
	Left   time.Duration
}

func (e *ThrottledError) Error() string {
	return fmt.Sprintf("broker %s has throttled this client for another %v, because it exceeds a quota",
		e.Broker, e.Left.Round(time.Millisecond))
}

// Throttled returns a *ThrottledError if requests of a kind have to wait just now, and otherwise nil.
func (b *Broker) Throttled(key kmsg.Key) error {
	if left := b.lane(protocol.ApiKey(key)).throttleLeft(); left > 0 {
		return &ThrottledError{Broker: b.address, Left: left}
	}
	return nil
}

func (l *lane) throttle(d time.Duration) {
	if d <= 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if until := time.Now().Add(d); until.After(l.throttledUntil) {
		l.throttledUntil = until
	}
}

func (l *lane) throttleLeft() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return max(0, time.Until(l.throttledUntil))
}

// awaitThrottle returns once the lane may send. The watchdog, which allows a request so much time, rests meanwhile.
func (l *lane) awaitThrottle(ctx context.Context, watchdog *time.Timer, allowed time.Duration) error {
	for left := l.throttleLeft(); left > 0; left = l.throttleLeft() {
		watchdog.Reset(left + allowed)
		select {
		case <-time.After(left):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// ThrottleTime returns how long a reply asks the client to wait. In the versions from before Kafka 2.0 that is not at
// all: the broker has held the reply back instead.
func ThrottleTime(reply kmsg.Response) time.Duration {
	throttled, ok := reply.(kmsg.ThrottleResponse)
	if !ok {
		return 0
	}
	millis, clientWaits := throttled.Throttle()
	if !clientWaits {
		return 0
	}
	return time.Duration(millis) * time.Millisecond
}

// callThrottleTime is ThrottleTime for the replies that kafka-go decodes.
func callThrottleTime(reply protocol.Message, version int16) time.Duration {
	var same kmsg.Response
	switch r := reply.(type) {
	case *joingroup.Response:
		same = &kmsg.JoinGroupResponse{Version: version, ThrottleMillis: r.ThrottleTimeMS}
	case *syncgroup.Response:
		same = &kmsg.SyncGroupResponse{Version: version, ThrottleMillis: r.ThrottleTimeMS}
	case *offsetcommit.Response:
		same = &kmsg.OffsetCommitResponse{Version: version, ThrottleMillis: r.ThrottleTimeMs}
	case *listoffsets.Response:
		same = &kmsg.ListOffsetsResponse{Version: version, ThrottleMillis: r.ThrottleTimeMs}
	case *findcoordinator.Response:
		same = &kmsg.FindCoordinatorResponse{Version: version, ThrottleMillis: r.ThrottleTimeMs}
	case *describeconfigs.Response:
		same = &kmsg.DescribeConfigsResponse{Version: version, ThrottleMillis: r.ThrottleTimeMs}
	}
	return ThrottleTime(same)
}
