package fetch

import (
	"cmp"
	"time"
)

// With a rack, a feed may fetch from a follower (KIP-392). It asks the leader, which either sends records or names a
// replica in that rack. The feed goes back to the leader when the replica fails or falls out of sync, after an
// election, and now and then to see whether the leader's choice has changed.

const (
	noReplica = -1
	// replicaLease is how long a leader's choice holds, as in Java's client.
	replicaLease = 5 * time.Minute
	// replicaPause is how long a feed stays with the leader after a replica has failed. The leader may not know of the
	// failure, and would name the same replica again in place of sending records.
	replicaPause = 30 * time.Second
)

// replica is the follower that a feed fetches from.
type replica struct {
	id      int32
	address string // "" for none
	until   time.Time
}

// All methods here need the Reader's mu.

// broker returns the address to fetch from.
func (f *Feed) broker() string { return cmp.Or(f.replica.address, f.leader) }

// prefer takes the leader's advice to fetch from a replica.
func (f *Feed) prefer(id int32) {
	address, inSync := f.layout.InSync(f.partition.Index, id)
	if !inSync {
		f.leaderOnlyUntil = time.Now().Add(relocateInterval) // the metadata will have caught up by then
		return
	}
	f.replica = replica{id: id, address: address, until: time.Now().Add(replicaLease)}
}

// reviewReplica gives up a replica that the latest metadata does not vouch for. One that is out of sync has nothing
// new to send, and so would pass for an idle partition.
func (f *Feed) reviewReplica() {
	address, _ := f.layout.InSync(f.partition.Index, f.replica.id)
	if address != f.replica.address || time.Now().After(f.replica.until) {
		f.replica = replica{}
	}
}

// fallBack returns to the leader after a replica's failure. Only the leader's word counts, so this is no outage, even
// if the replica has called the offset out of range.
func (f *Feed) fallBack(err error) {
	f.reader.client.Log().Info("fetching from the leader for a while, since the replica in this rack has failed",
		"topic", f.partition.Topic, "partition", f.partition.Index, "error", err)
	f.replica = replica{}
	f.leaderOnlyUntil = time.Now().Add(replicaPause)
	f.caughtUp = false
}
