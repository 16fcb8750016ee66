// Package kafka reads committed records from Kafka in bounded memory, takes part
// in a consumer group, and produces.
//
// kafka-go carries the connections and encodes most requests. Its Reader is not
// used, because it returns aborted records and transaction markers, nor is its
// Client.Fetch, which can hold hundreds of times the size of a reply. Instead a
// record travels like this:
//
//	locate.go    finds each feed's leader, and sees that its position still holds
//	schedule.go  picks the feeds to fetch, within the Reader's budget
//	request.go   sends one request to one leader
//	chunk.go     verifies checksums and drops what is not committed
//	             (the bytes now wait, still compressed, until Feed.Poll)
//	walk.go      decompresses piece by piece and copies records into a Batch
//
// Readers, groups and producers wait out every failure that can pass; Client.Err
// reports it meanwhile. Nothing here creates a topic.
package kafka

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/internal/util/backoff"
)

// Config says how to reach a cluster.
type Config struct {
	Brokers []string     // host:port of at least one broker
	TLS     *tls.Config  // nil for plain text
	SASL    *SASL        // nil for no login
	Log     *slog.Logger // nil discards
}

// Client is a set of connections to one cluster. It is safe for concurrent use.
type Client struct {
	config Config
	// patience is how long a broker may stay silent when a reply is due.
	patience time.Duration
	// reached is set once a broker has answered, which proves the settings right.
	reached atomic.Bool

	mu        sync.Mutex // guards the rest; never held during I/O
	closed    bool
	brokers   map[string]*broker // by address
	addresses []string           // the configured and the advertised, the last to answer first
	outages   []*backoff.Outage  // of the open readers, groups and producers
}

// NewClient returns a client that connects on first use.
func NewClient(config Config) *Client {
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	return &Client{
		config:    config,
		patience:  10 * time.Second,
		brokers:   make(map[string]*broker),
		addresses: slices.Clone(config.Brokers),
	}
}

// Close drops the connections. Close the client's readers, groups and producers first.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	for _, b := range c.brokers {
		b.retire()
	}
}

// Err returns the present outage of any reader, group or producer of this client, or nil.
func (c *Client) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, o := range c.outages {
		if err := o.Err(); err != nil {
			return err
		}
	}
	return nil
}

// newOutage returns a tracker that Err consults until it is given to dropOutage.
func (c *Client) newOutage(what string) *backoff.Outage {
	o := backoff.NewOutage(c.config.Log, what)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.outages = append(c.outages, o)
	return o
}

func (c *Client) dropOutage(o *backoff.Outage) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.outages = slices.DeleteFunc(c.outages, func(other *backoff.Outage) bool { return other == o })
}

func (c *Client) broker(address string) *broker {
	c.mu.Lock()
	defer c.mu.Unlock()
	b := c.brokers[address]
	if b == nil {
		d := dialer{c.config.TLS, c.config.SASL}
		b = &broker{address: address, patience: c.patience, dialer: d, transport: newTransport(c.patience, d)}
		b.retired.Store(c.closed)
		c.brokers[address] = b
	}
	return b
}

// askAny tries one broker after the other until ask succeeds. If none does, it
// returns the first refusal, or else the first error.
func (c *Client) askAny(ctx context.Context, ask func(*broker) error) error {
	c.mu.Lock()
	addresses := slices.Clone(c.addresses)
	c.mu.Unlock()

	first := errors.New("no broker is configured")
	for i, address := range addresses {
		err := ask(c.broker(address))
		if err == nil || ctx.Err() != nil {
			return err
		}
		if i == 0 || isRefusal(err) && !isRefusal(first) {
			first = err
		}
		c.demote(address)
	}
	return first
}

// demote makes askAny try address last.
func (c *Client) demote(address string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if i := slices.Index(c.addresses, address); i >= 0 {
		c.addresses = append(slices.Delete(c.addresses, i, i+1), address)
	}
}

// learn records the brokers that the cluster advertises, and forgets those that
// have left it.
func (c *Client) learn(advertised []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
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
