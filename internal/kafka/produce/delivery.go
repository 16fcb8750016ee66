package produce

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
)

// delivery is one call of Produce.
type delivery struct {
	*Producer
	messages []Message
	sorted   bool // into the queues

	mu      sync.Mutex // guards refused
	refused map[int]error
}

func (d *delivery) refuse(index int32, reason error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.refused == nil {
		d.refused = make(map[int]error)
	}
	d.refused[int(index)] = reason
}

// try empties every queue that it can. Meanwhile each leader's goroutine owns its queues.
func (d *delivery) try(ctx context.Context) (err error) {
	if err := d.refresh(ctx); err != nil {
		return err
	}
	// Messages keep their queues when partitions are added, so that no repeat lands
	// elsewhere. Only a topic that was created anew can have fewer.
	if !d.sorted || d.layout.Partitions < len(d.queues) {
		d.sort(d.MaxMessageBytes(ctx))
	}
	byLeader := make(map[string][]*queue)
	for _, q := range d.queues {
		if q.done() {
			continue
		}
		if leader, leaderErr := d.layout.Leader(q.partition); leaderErr != nil {
			err = leaderErr
		} else {
			byLeader[leader] = append(byLeader[leader], q)
		}
	}
	var leaders errgroup.Group
	for leader, queues := range byLeader {
		leaders.Go(func() error { return d.drain(ctx, d.client.Broker(leader), queues) })
	}
	if groupErr := leaders.Wait(); groupErr != nil {
		return groupErr
	}
	return err
}

// sort puts the messages that are not yet acknowledged or refused into queues.
func (d *delivery) sort(maxBytes int) {
	var left []int32
	for _, q := range d.queues {
		if d.sorted {
			left = append(left, q.pending()...)
		}
		q.reset(maxBytes)
	}
	for i := len(d.queues); i < d.layout.Partitions; i++ {
		d.queues = append(d.queues, &queue{partition: int32(i)})
		d.partitions = append(d.partitions, i)
		d.queues[i].reset(maxBytes)
	}
	d.queues = d.queues[:d.layout.Partitions]
	d.partitions = d.partitions[:d.layout.Partitions]

	add := func(i int32) {
		m := &d.messages[i]
		if m.size() > maxBytes {
			d.refuse(i, fmt.Errorf("the message has %d bytes, and topic %q takes at most %d (see its max.message.bytes)",
				m.size(), d.topic, maxBytes))
			return
		}
		q := d.queues[d.partition(m)]
		q.indexes = append(q.indexes, i)
	}
	if d.sorted {
		slices.Sort(left)
		for _, i := range left {
			add(i)
		}
		return
	}
	for i := range int32(len(d.messages)) {
		add(i)
	}
	d.sorted = true
}
