package enrich

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/enrichd/enrichd/internal/api/admin"
	"github.com/enrichd/enrichd/internal/api/listen"
)

// A server is the pipeline's HTTP server. It has its port from the start, but answers only after open:
// once /healthz does, `start: latest` has been fixed, unless a system is slow or down.
type server struct {
	open, close func()
}

// openAfter is how long a slow start may keep the server from answering.
const openAfter = 2 * time.Second

func (p *Pipeline) listen() (server, error) {
	addr := p.config.Admin.Listen.Value
	if addr == listen.None || addr == "" {
		return server{open: func() {}, close: func() {}}, nil
	}
	if err := listen.Check(addr, p.config.Admin.Token); err != nil {
		return server{}, err
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return server{}, fmt.Errorf("%w; choose another address with --listen, or `--listen none`", err)
	}
	p.log.Info("serving HTTP", "address", "http://"+listener.Addr().String())
	if p.options.Listening != nil {
		p.options.Listening(listener.Addr().String())
	}
	srv := admin.NewServer(p.console, admin.Options{Token: p.config.Admin.Token, Pprof: p.options.Pprof, Log: p.log})
	serve := func() {
		if err := srv.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			p.log.Error("the HTTP server has stopped", "error", err)
		}
	}
	open := sync.OnceFunc(func() { go serve() })
	slowStart := p.clock.AfterFunc(openAfter, open)
	shut := func() {
		slowStart.Stop()
		_ = cmp.Or(srv.Close(), listener.Close()) // the listener is closed twice if it was served
	}
	return server{open: open, close: shut}, nil
}
