package produce

import (
	"slices"
	"time"
)

// divert moves messages without a key from partitions that have no leader to those that have one.
func (d *delivery) divert() {
	var led []*queue // made on first use
	for _, q := range d.queues {
		if d.hasLeader(q) {
			q.leaderlessSince = time.Time{}
			q.diverting = false
			continue
		}
		if q.leaderlessSince.IsZero() {
			q.leaderlessSince = time.Now()
		}
		if led == nil {
			led = slices.DeleteFunc(slices.Clone(d.queues), func(q *queue) bool { return !d.hasLeader(q) })
		}
		if len(led) > 0 && d.mayLeave(q) {
			d.moveKeyless(q, led)
		}
	}
	for _, q := range led {
		if !q.retry.inDoubt { // or else its messages must keep their sequence numbers
			slices.Sort(q.pending())
		}
	}
}

func (d *delivery) hasLeader(q *queue) bool {
	_, err := d.layout.Leader(q.partition)
	return err == nil
}

// mayLeave reports whether a queue's messages without a key may go elsewhere. A batch that the last leader may have
// written would then be repeated, so it waits a little for an election. If the queue has messages with a key, Produce
// must wait for the partition anyway.
func (d *delivery) mayLeave(q *queue) bool {
	if !q.retry.inDoubt {
		return true
	}
	hasKey := func(i int32) bool { return d.messages[i].Key != nil }
	return time.Since(q.leaderlessSince) >= d.client.Timeout()/2 && !slices.ContainsFunc(q.pending(), hasKey)
}

func (d *delivery) moveKeyless(from *queue, led []*queue) {
	kept := from.indexes[:from.head]
	for _, i := range from.pending() {
		if m := &d.messages[i]; m.Key == nil {
			to := led[uint32(m.Spread)%uint32(len(led))]
			to.indexes = append(to.indexes, i)
		} else {
			kept = append(kept, i)
		}
	}
	if len(kept) == len(from.indexes) {
		return
	}
	from.indexes = kept
	d.abandon(from)
	if !from.diverting {
		from.diverting = true
		d.client.Log().Warn("an output partition has no leader; its messages without a key go to the others",
			"topic", d.topic, "partition", from.partition)
	}
}
