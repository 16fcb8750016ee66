package conn

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/segmentio/kafka-go/protocol/apiversions"
)

// Questions that any broker can answer go to the brokers in rotation. One that is cut off from its controller goes on
// answering with what it last knew, so always asking the same would hide every later election.

// recheckInterval is how often a broker that has failed is tried in the background.
const recheckInterval = 5 * time.Second

// askAny tries one broker after the other until ask succeeds. If none does, it
// returns the first refusal, or else the first error.
func (c *Client) askAny(ctx context.Context, ask func(*Broker) error) error {
	first := errors.New("no broker is configured")
	for i, address := range c.nextInRotation() {
		err := ask(c.Broker(address))
		if err == nil || ctx.Err() != nil {
			return err
		}
		if i == 0 || isRefusal(err) && !isRefusal(first) {
			first = err
		}
	}
	return first
}

// nextInRotation returns all addresses in the order in which to try them: the cluster's members, then those that are
// only configured, which the cluster may have expelled, and last those whose latest request has failed.
func (c *Client) nextInRotation() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	var members, others, failed []string
	for _, address := range c.addresses {
		b := c.brokers[address]
		switch {
		case b != nil && b.failedAt.Load() != nil:
			failed = append(failed, address)
			b.recheck(c.open)
		case slices.Contains(c.advertised, address):
			members = append(members, address)
		default:
			others = append(others, address)
		}
	}
	// The one that has just failed comes last, or a caller in a hurry would never get past it.
	failedAt := make(map[string]time.Time)
	for _, address := range failed {
		if at := c.brokers[address].failedAt.Load(); at != nil {
			failedAt[address] = *at
		}
	}
	slices.SortStableFunc(failed, func(a, b string) int { return failedAt[a].Compare(failedAt[b]) })

	order := slices.Concat(members, others, failed)
	if len(members) > 1 {
		i := slices.Index(c.addresses, members[0])
		c.addresses = append(slices.Delete(c.addresses, i, i+1), members[0])
	}
	return order
}

// recheck lets a broker that has failed return to the rotation, without making any caller wait for it.
func (b *Broker) recheck(ctx context.Context) {
	at := b.failedAt.Load()
	due := at != nil && time.Since(*at) >= recheckInterval
	if !due || !b.rechecking.CompareAndSwap(false, true) {
		return
	}
	go func() {
		defer b.rechecking.Store(false)
		_, _ = Call[*apiversions.Response](ctx, b, 0, new(apiversions.Request)) // the outcome is in failedAt
	}()
}

// updateBrokers records the brokers that the cluster advertises, and forgets those that
// have left it.
func (c *Client) updateBrokers(advertised []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.advertised = advertised
	gone := func(address string) bool {
		return !slices.Contains(advertised, address) && !slices.Contains(c.config.Brokers, address)
	}
	c.addresses = slices.DeleteFunc(c.addresses, gone)
	for _, address := range advertised {
		if !slices.Contains(c.addresses, address) {
			c.addresses = append(c.addresses, address)
		}
	}
	for address, b := range c.brokers {
		if gone(address) {
			b.retire()
			delete(c.brokers, address)
		}
	}
}
