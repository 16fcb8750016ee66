package enrich_test

import (
	"net"
	"net/http"
	"net/netip"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestIdlenessClosesWindowsForGood(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 2, "")
	file := func(idle string) string { return w.paid("within: 100ms, type: left", "joins: {idle: "+idle+"}") }
	w.add("orders", "values (0, 1, 0, 0, 0), (0, 2, 0, 0, 0)")
	w.one("payments", 1, 1, 0)
	w.runToEnd(file("never"))
	w.want(pairs, "1|1")

	in := w.start(file("200ms"))
	w.await(pairs, "1|1;2|NULL")
	w.one("payments", 2, 2, 0.05)
	w.await(joinLetters, "payment|1|late")
	in.stop()
	w.add("payments", "values (0, 3, 2, 0.06, 0), (1, 4, 2, 0.06, 0)")
	w.runToEnd(file("never"))
	w.want(pairs, "1|1;2|NULL")
	w.want(`select count(*), bool_and(reason = 'late' and detail like '%while it was idle')
		from enrichd.dead_letters`, "3|t")
}

type advertisingListener struct {
	net.Listener
	addr net.Addr
}

func (l advertisingListener) Addr() net.Addr { return l.addr }

// behindProxy moves the world to a broker of its own, which can be reached only through the proxy.
func (w *world) behindProxy() *sandbox.Proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	w.must(err)
	proxy, err := sandbox.StartProxy(listener.Addr().String())
	w.must(err)
	w.t.Cleanup(proxy.Close)
	advertised := net.TCPAddrFromAddrPort(netip.MustParseAddrPort(proxy.Addr()))
	listen := func(string, string) (net.Listener, error) { return advertisingListener{listener, advertised}, nil }
	broker, err := kfake.NewCluster(
		kfake.NumBrokers(1),
		kfake.GroupMinSessionTimeout(time.Second),
		kfake.ListenFn(listen),
	)
	w.must(err)
	w.t.Cleanup(broker.Close)
	w.kafka = &sandboxtest.Cluster{Addrs: broker.ListenAddrs()}
	w.topic = w.kafka.Topic(w.t, 1)
	return proxy
}

func TestAnOutageOrAPauseIsNoIdleness(t *testing.T) {
	t.Parallel()
	const idle, away = 2 * time.Second, time.Hour
	for _, kind := range []string{"outage", "pause"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			base := newWorld(t, 1, tradeSchema)
			proxy := base.behindProxy()
			w := base.trade(1)
			clock := w.stopClock()
			in := w.start(w.paid("within: 0s, type: left", "joins: {idle: "+idle.String()+"}"))
			w.one("orders", 1, 0, 0)
			w.eventually("the order is read", func() bool { return in.Progress().Records == 1 })

			if kind == "pause" {
				in.call(http.MethodPost, "/api/v1/pause", "")
				clock.Advance(away)
				in.call(http.MethodPost, "/api/v1/resume", "")
			} else {
				proxy.Refuse()
				proxy.Cut()
				w.eventually("the outage is noticed", func() bool { return !in.Progress().Ready })
				clock.Advance(away)
				proxy.Accept()
				w.eventually("the outage is over", func() bool { return in.Progress().Ready })
			}
			back := clock.Now()
			w.eventually("the window closes", func() bool {
				clock.Advance(10 * time.Millisecond) // no faster than real time, in which the broker answers
				return in.Progress().Rows == 1
			})
			w.want(pairs, "1|NULL")
			if took := clock.Since(back); took < idle*3/4 {
				t.Errorf("the window closed %v after the %s", took, kind)
			}
			in.stop()
		})
	}
}
