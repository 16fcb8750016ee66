package fetch

import (
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka"
)

// slowReply is how long a request may be in flight before it counts as an obstacle.
const slowReply = 2 * time.Second

// Obstacle says why a partition is not being fetched just now, or returns nil. A full buffer is no obstacle: the
// consumer is then the one that holds things up. Any goroutine may call it, and it never waits for the network.
func (r *Reader) Obstacle(p kafka.Partition) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, f := range r.feeds {
		if f.partition != p {
			continue
		}
		if err := f.obstacle(); err != nil {
			return err
		}
	}
	return nil
}

// obstacle needs the Reader's mu.
func (f *Feed) obstacle() error {
	switch {
	case f.fatal != nil:
		return f.fatal
	case f.failures > 0:
		return f.failure
	case f.leader == "":
		return fmt.Errorf("%v: its leader is being looked up", f.partition)
	}
	if err := f.reader.client.Broker(f.broker()).Throttled(kmsg.Fetch); err != nil {
		return err
	}
	if f.emptyReplies > 0 && !f.caughtUp {
		return fmt.Errorf("broker %s has sent none of the records from offset %d on; "+
			"a quota or slow remote storage holds them back", f.broker(), f.fetchAt)
	}
	if f.asked != nil && time.Since(f.asked.planned) > slowReply {
		return fmt.Errorf("broker %s has not answered a fetch for %v",
			f.broker(), time.Since(f.asked.planned).Round(time.Second))
	}
	return nil
}
