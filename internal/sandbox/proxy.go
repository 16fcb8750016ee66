package sandbox

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/netip"
	"net/url"
	"sync"
	"sync/atomic"
	"time"
)

// A Proxy forwards TCP connections to one loopback address, and injects faults on request.
// It is safe for concurrent use.
type Proxy struct {
	listener net.Listener
	running  sync.WaitGroup
	held     atomic.Int64 // chunks that wait for Release

	mu       sync.Mutex // guards what follows
	target   string
	tap      func() (requests, replies io.Writer)
	links    map[*link]struct{}
	delay    time.Duration
	refusing bool
	closed   bool
	stalled  chan struct{} // closed by Release; nil while data flows
	fault    *Fault        // armed, and not yet claimed by a connection
}

// StartProxy listens on a free loopback port. The target is a loopback IP address with a port.
func StartProxy(target string) (*Proxy, error) {
	if err := checkTarget(target); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", loopbackAddr(0))
	if err != nil {
		return nil, err
	}
	p := &Proxy{listener: listener, target: target, links: map[*link]struct{}{}}
	p.running.Go(p.serve)
	return p, nil
}

func checkTarget(target string) error {
	if addr, err := netip.ParseAddrPort(target); err != nil || !addr.Addr().IsLoopback() {
		return fmt.Errorf("proxy target %q is not a loopback IP address with a port", target)
	}
	return nil
}

// ProxyPostgres starts a proxy to the server of a postgres:// URL, and returns it with the URL
// that goes through it.
func ProxyPostgres(direct string) (proxy *Proxy, proxied string, err error) {
	u, err := url.Parse(direct)
	if err != nil {
		return nil, "", err
	}
	if proxy, err = StartProxy(u.Host); err != nil {
		return nil, "", err
	}
	u.Host = proxy.Addr()
	return proxy, u.String(), nil
}

// Addr returns the host:port for clients to connect to.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// Redirect sends new connections to another target. Those that are open stay where they are.
func (p *Proxy) Redirect(target string) error {
	if err := checkTarget(target); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.target = target
	return nil
}

// Tap has open called for each new connection. The writers that it returns get a copy of the data before that is
// forwarded, each on a goroutine of its own. A writer's error cuts the connection.
func (p *Proxy) Tap(open func() (requests, replies io.Writer)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.tap = open
}

// SetDelay holds data back by d in each direction, so a round trip takes 2d longer. It does not
// limit the bandwidth. Timers can be a millisecond late.
func (p *Proxy) SetDelay(d time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.delay = d
}

// Connections returns how many connections are open.
func (p *Proxy) Connections() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.links)
}

// Holding reports whether Stall is holding data back.
func (p *Proxy) Holding() bool { return p.held.Load() > 0 }

// Cut closes all present connections, and loses the data on its way. New ones are accepted.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		l.cut()
	}
}

// Refuse closes each new connection at once, until Accept. Follow it with Cut for a full outage.
func (p *Proxy) Refuse() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refusing = true
}

// Accept undoes Refuse.
func (p *Proxy) Accept() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refusing = false
}

// Stall stops all forwarding until Release. Connections stay open, and neither side learns that
// the other has closed.
func (p *Proxy) Stall() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stalled == nil {
		p.stalled = make(chan struct{})
	}
}

// Release delivers what Stall held back, and lets data flow again.
func (p *Proxy) Release() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stalled != nil {
		close(p.stalled)
		p.stalled = nil
	}
}

// A Fault is a failure that happens once.
type Fault struct {
	trigger []byte
	fired   chan struct{}
}

// Fired reports whether the fault has happened. It is true before the client can notice.
func (f *Fault) Fired() bool {
	select {
	case <-f.fired:
		return true
	default:
		return false
	}
}

// DropReply lets the next chunk from a client that contains trigger reach the server, waits for the
// server's reply, drops it and cuts that connection. The client cannot know the outcome.
// Case matters, and "commit" also occurs in "read committed"; "commit\x00" ends a statement.
// It replaces an earlier fault that is still waiting for its trigger.
func (p *Proxy) DropReply(trigger string) *Fault {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fault = &Fault{trigger: []byte(trigger), fired: make(chan struct{})}
	return p.fault
}

// claimFault disarms and returns the fault that a client's chunk triggers, if any.
func (p *Proxy) claimFault(data []byte) *Fault {
	p.mu.Lock()
	defer p.mu.Unlock()
	f := p.fault
	if f == nil || !bytes.Contains(data, f.trigger) {
		return nil
	}
	p.fault = nil
	return f
}

// Close cuts all connections, stops listening and waits for the proxy's goroutines.
func (p *Proxy) Close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.listener.Close()
	p.Cut()
	p.running.Wait()
}
