package produce

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// delivery is one call of Produce.
type delivery struct {
	*Producer
	messages []Message
	sorted   bool // into the queues

	progressed atomic.Bool // the present try has had a batch acknowledged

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

// refuseOnly refuses the only message of a queue's batch.
func (d *delivery) refuseOnly(q *queue, reason error) {
	d.refuse(q.batch[0], reason)
	d.abandon(q)
	q.advance()
}

// try empties every queue that it can. Meanwhile each leader's goroutine owns its queues.
func (d *delivery) try(ctx context.Context) error {
	if err := d.refresh(ctx); err != nil {
		d.setUnrouted(err)
		return err
	}
	// Messages keep their queues when partitions are added, so that no repeat lands
	// elsewhere. Only a topic that was created anew can have fewer.
	if !d.sorted || d.layout.Partitions < len(d.queues) {
		d.sort(ctx)
	}
	d.divert()
	byLeader, unrouted := d.route()
	d.setUnrouted(unrouted)
	d.forgetFailures(byLeader)

	leaders, ctx := errgroup.WithContext(ctx)
	var first sync.Once
	var failure error
	for l, queues := range byLeader {
		leaders.Go(func() error {
			err := d.drain(ctx, l, queues)
			if err == nil || isFatal(err) {
				return err // which ends the others too
			}
			first.Do(func() { failure = err })
			return nil
		})
	}
	fatal := leaders.Wait()
	return cmp.Or(fatal, unrouted, failure)
}

// route groups the queues that have messages by leader. The error is about the first that has none.
func (d *delivery) route() (byLeader map[*leader][]*queue, unrouted error) {
	byLeader = make(map[*leader][]*queue)
	for _, q := range d.queues {
		if q.done() {
			continue
		}
		address, err := d.layout.Leader(q.partition)
		if err == nil {
			l := d.leader(address)
			byLeader[l] = append(byLeader[l], q)
		} else if unrouted == nil {
			unrouted = fmt.Errorf("%w; %d messages wait for one", err, len(q.pending()))
		}
	}
	return byLeader, unrouted
}

// sort puts the messages that are not yet acknowledged or refused into queues.
func (d *delivery) sort(ctx context.Context) {
	maxBytes := d.MaxMessageBytes(ctx)
	var left []int32
	for _, q := range d.queues {
		if d.sorted {
			left = append(left, q.pending()...)
		}
		d.abandon(q) // a call that was cancelled leaves batches in doubt
		q.reset(maxBytes)
	}
	for _, q := range d.queues[min(d.layout.Partitions, len(d.queues)):] {
		d.session.bumpEpoch(q.stamp.identity) // if the partition comes back, its sequence starts from 0
	}
	for i := len(d.queues); i < d.layout.Partitions; i++ {
		d.queues = append(d.queues, &queue{partition: int32(i), stamp: stamp{identity: anonymous}})
		d.partitions = append(d.partitions, i)
		d.queues[i].reset(maxBytes)
	}
	d.queues = d.queues[:d.layout.Partitions]
	d.partitions = d.partitions[:d.layout.Partitions]

	add := func(i int32) {
		m := &d.messages[i]
		if m.Size() > maxBytes {
			if err := d.CheckSize(ctx, m); err != nil {
				d.refuse(i, err)
				return
			}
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
