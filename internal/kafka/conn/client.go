package conn

import (
	"context"
	"crypto/tls"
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
	open    context.Context // ends with Close
	cancel  context.CancelFunc

	mu         sync.Mutex // guards the rest; never held during I/O
	closed     bool
	brokers    map[string]*Broker // by address
	addresses  []string           // the configured and the advertised, in rotation
	advertised []string
	known      map[string]Layout // the newest that has been heard of each topic
	outages    []*backoff.Outage // of the open readers, groups and producers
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
	open, cancel := context.WithCancel(context.Background())
	return &Client{
		open:      open,
		cancel:    cancel,
		known:     make(map[string]Layout),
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
	c.cancel()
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
