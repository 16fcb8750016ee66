package sandbox

import (
	"bytes"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// A link is one proxied connection. In each direction one goroutine reads and stamps chunks, and
// another writes each when it is due; sleeping between a read and its write would cap the bandwidth.
type link struct {
	proxy          *Proxy
	client, server *net.TCPConn
	fault          atomic.Pointer[Fault] // set once its trigger is on the way to the server
	cut            func()
	gone           chan struct{} // closed by cut
}

// A chunk is the result of one read.
type chunk struct {
	data []byte
	err  error // the stream ends here; there is no data
	due  time.Time
}

const (
	chunkBytes     = 64 << 10
	chunksInFlight = 4096 // in each direction; beyond that the sender waits
)

func (p *Proxy) serve() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		p.running.Go(func() { p.connect(client.(*net.TCPConn)) })
	}
}

func (p *Proxy) connect(client *net.TCPConn) {
	defer client.Close()
	p.mu.Lock()
	refusing := p.refusing
	target := p.target
	tap := p.tap
	p.mu.Unlock()
	if refusing {
		return
	}
	server, err := net.DialTimeout("tcp", target, 5*time.Second)
	if err != nil {
		return
	}
	l := &link{proxy: p, client: client, server: server.(*net.TCPConn), gone: make(chan struct{})}
	l.cut = sync.OnceFunc(func() {
		close(l.gone)
		client.Close()
		server.Close()
	})
	defer l.cut()

	p.mu.Lock()
	if p.refusing || p.closed { // since the dial began
		p.mu.Unlock()
		return
	}
	p.links[l] = struct{}{}
	p.mu.Unlock()

	requestTap := io.Discard
	replyTap := io.Discard
	if tap != nil {
		requestTap, replyTap = tap()
	}
	requests := make(chan chunk, chunksInFlight)
	replies := make(chan chunk, chunksInFlight)
	var pumps sync.WaitGroup
	pumps.Go(func() { l.read(l.client, requestTap, requests) })
	pumps.Go(func() { l.write(l.server, requests) })
	pumps.Go(func() { l.read(l.server, replyTap, replies) })
	pumps.Go(func() { l.write(l.client, replies) })
	pumps.Wait()

	p.mu.Lock()
	delete(p.links, l)
	p.mu.Unlock()
}

func (l *link) read(from *net.TCPConn, tap io.Writer, queue chan<- chunk) {
	buf := make([]byte, chunkBytes)
	for {
		n, err := from.Read(buf)
		if f := l.fault.Load(); f != nil && from == l.server {
			if n > 0 {
				close(f.fired)
			}
			l.cut()
			return
		}
		if _, err := tap.Write(buf[:n]); err != nil {
			l.cut()
			return
		}
		l.proxy.mu.Lock()
		due := time.Now().Add(l.proxy.delay)
		l.proxy.mu.Unlock()
		select {
		case queue <- chunk{bytes.Clone(buf[:n]), err, due}:
		case <-l.gone:
			return
		}
		if err != nil {
			return
		}
	}
}

func (l *link) write(to *net.TCPConn, queue <-chan chunk) {
	for {
		c, ok := l.next(queue)
		if !ok {
			return
		}
		if c.err != nil {
			// After an orderly close the other direction may still have something to say.
			if !errors.Is(c.err, io.EOF) || to.CloseWrite() != nil {
				l.cut()
			}
			return
		}
		if to == l.server && l.fault.Load() == nil {
			l.fault.Store(l.proxy.claimFault(c.data))
		}
		if _, err := to.Write(c.data); err != nil {
			l.cut()
			return
		}
	}
}

// next returns the next chunk once it is due and the proxy is not stalled; false if the link is cut.
func (l *link) next(queue <-chan chunk) (c chunk, ok bool) {
	select {
	case c = <-queue:
	case <-l.gone:
		return c, false
	}
	if wait := time.Until(c.due); wait > 0 {
		select {
		case <-time.After(wait):
		case <-l.gone:
			return c, false
		}
	}
	l.proxy.mu.Lock()
	stalled := l.proxy.stalled
	l.proxy.mu.Unlock()
	if stalled != nil {
		l.proxy.held.Add(1)
		defer l.proxy.held.Add(-1)
		select {
		case <-stalled:
		case <-l.gone:
			return c, false
		}
	}
	return c, true
}
