package conn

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
	Brokers  []string     // host:port of at least one broker
	TLS      *tls.Config  // nil for plain text
	SASL     *SASL        // nil for no login
	Log      *slog.Logger // nil discards
	ClientID string       // what quotas and the brokers' logs know the client by; "" is enrichd
	Rack     string       // where the client runs, so that it can fetch from a replica there; may be ""
	// Timeout is how long a broker may stay silent when a reply is due; 0 is 10 s.
	Timeout time.Duration
}

// Client is a set of connections to one cluster. It is safe for concurrent use.
type Client struct {
	config Config
	// reached is set once a broker has answered, which proves the settings right.
	reached atomic.Bool

	mu        sync.Mutex // guards the rest; never held during I/O
	closed    bool
	brokers   map[string]*Broker // by address
	addresses []string           // the configured and the advertised; those that failed come last
	outages   []*backoff.Outage  // of the open readers, groups and producers
}

// NewClient returns a client that connects on first use.
func NewClient(config Config) *Client {
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	if config.Timeout <= 0 {
		config.Timeout = 10 * time.Second
	}
	if config.ClientID == "" {
		config.ClientID = defaultClientID
	}
	return &Client{
		config:    config,
		brokers:   make(map[string]*Broker),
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

// Log returns the logger of the client's Config.
func (c *Client) Log() *slog.Logger { return c.config.Log }

// Timeout returns the timeout of the client's Config.
func (c *Client) Timeout() time.Duration { return c.config.Timeout }

// Rack returns the rack of the client's Config.
func (c *Client) Rack() string { return c.config.Rack }

// NewOutage returns a tracker that Err consults until it is given to DropOutage.
func (c *Client) NewOutage(what string) *backoff.Outage {
	o := backoff.NewOutage(c.config.Log, what)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.outages = append(c.outages, o)
	return o
}

// DropOutage makes Err ignore a tracker.
func (c *Client) DropOutage(o *backoff.Outage) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.outages = slices.DeleteFunc(c.outages, func(other *backoff.Outage) bool { return other == o })
}

// Broker returns the connections to an address. Ask again for each request: a broker that has left the cluster stays
// closed even if it comes back.
func (c *Client) Broker(address string) *Broker {
	c.mu.Lock()
	defer c.mu.Unlock()
	b := c.brokers[address]
	if b == nil {
		d := dialer{c.config.TLS, c.config.SASL}
		b = newBroker(address, c.config, d)
		b.retired.Store(c.closed)
		c.brokers[address] = b
	}
	return b
}

// askAny tries one broker after the other until ask succeeds. If none does, it
// returns the first refusal, or else the first error.
func (c *Client) askAny(ctx context.Context, ask func(*Broker) error) error {
	c.mu.Lock()
	addresses := slices.Clone(c.addresses)
	c.mu.Unlock()

	first := errors.New("no broker is configured")
	for i, address := range addresses {
		err := ask(c.Broker(address))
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

// updateBrokers records the brokers that the cluster advertises, and forgets those that
// have left it.
func (c *Client) updateBrokers(advertised []string) {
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
