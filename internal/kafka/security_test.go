package kafka

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
	"github.com/enrichd/enrichd/internal/util/tlsfiles"
)

const (
	user     = "etl"
	password = "s3cret, pass=word"
	secured  = "secured" // the topic, with one partition, and the group
)

// ports are the addresses of brokers with each kind of security.
type ports struct{ open, tls, mutual, sasl, saslOverTLS string }

func login(mechanism string) *SASL { return &SASL{mechanism, user, password} }

// trust returns a client's TLS settings; id may be nil.
func trust(t *testing.T, ca, id *sandboxtest.Identity) *tls.Config {
	if id == nil {
		id = new(sandboxtest.Identity)
	}
	config, err := tlsfiles.Load(ca.Cert, id.Cert, id.Key)
	must(t, err)
	return config
}

func securedWorld(t *testing.T, address string, secure *tls.Config, sasl *SASL) *world {
	w := newWorld(t, &sandboxtest.Cluster{Addrs: []string{address}}, nil)
	w.client = NewClient(Config{Brokers: w.Addrs, TLS: secure, SASL: sasl, Log: slog.New(slog.NewTextHandler(w.log, nil))})
	return w
}

func securedFake(t *testing.T, opts ...kfake.Opt) *world {
	return fakeWorld(t, append(opts, kfake.NumBrokers(1), kfake.SeedTopics(1, secured),
		kfake.Superuser("PLAIN", user, password), kfake.Superuser("SCRAM-SHA-256", user, password), kfake.Superuser("SCRAM-SHA-512", user, password))...)
}

// echo produces a message and reads it back.
func (w *world) echo() {
	w.t.Helper()
	spans, err := w.client.Spans(w.t.Context(), secured)
	must(w.t, err)
	sent := Message{Value: []byte(w.t.Name())}
	w.deliver(w.producer(secured, "lz4"), []Message{sent})
	got := readTo(w.t, w.open(tight, secured, spans[0].End), spans[0].End+1)
	if len(got) != 1 || !sameBytes(got[0].Value, sent.Value) {
		w.t.Errorf("read %v", got)
	}
}

func (w *world) wantRefusal(setting Setting, text string) {
	w.t.Helper()
	_, err := w.client.Topic(w.t.Context(), secured)
	refused, ok := errors.AsType[*RefusedError](err)
	if !ok || refused.Setting != setting || !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), "s3cret") {
		w.t.Errorf("got %v, want a refusal of setting %d with %q", err, setting, text)
	}
}

// testSecurity tries right and wrong settings on brokers whose certificates are from ca.
func testSecurity(t *testing.T, at ports, ca *sandboxtest.Identity) {
	stranger := sandboxtest.NewAuthority(t)
	anonymous := trust(t, ca, nil)
	known := trust(t, ca, ca.Issue(t, "client", time.Hour))
	old := anonymous.Clone()
	old.MaxVersion = tls.VersionTLS12
	for name, c := range map[string]struct {
		address string
		tls     *tls.Config
		sasl    *SASL
		setting Setting
		refusal string
	}{
		"TLS":            {address: at.tls, tls: anonymous},
		"mutual TLS":     {address: at.mutual, tls: known},
		"PLAIN":          {address: at.sasl, sasl: login("plain")},
		"PLAIN over TLS": {address: at.saslOverTLS, tls: anonymous, sasl: login("plain")},
		"SCRAM-SHA-256":  {address: at.saslOverTLS, tls: old, sasl: login("scram-sha-256")},
		"SCRAM-SHA-512":  {address: at.saslOverTLS, tls: anonymous, sasl: login("scram-sha-512")},

		"TLS missing":               {at.tls, nil, nil, SettingTLS, "port speaks TLS"},
		"TLS missing under SASL":    {at.saslOverTLS, nil, login("plain"), SettingTLS, "port speaks TLS"},
		"TLS superfluous":           {at.open, anonymous, nil, SettingTLS, "does not speak TLS"},
		"TLS superfluous with SASL": {at.sasl, anonymous, login("plain"), SettingTLS, "does not speak TLS"},
		"untrusted broker":          {at.tls, trust(t, stranger, nil), nil, SettingTLS, "not trusted"},
		"no certificate":            {at.mutual, anonymous, nil, SettingCert, "demands a client certificate"},
		"no certificate in TLS 1.2": {at.mutual, old, nil, SettingCert, "demands a client certificate"},
		"untrusted client":          {at.mutual, trust(t, ca, stranger.Issue(t, "client", time.Hour)), nil, SettingCert, "refuses the client certificate"},
		"expired client":            {at.mutual, trust(t, ca, ca.Issue(t, "client", -time.Hour)), nil, SettingCert, "refuses the client certificate"},
		"SASL missing":              {at.sasl, nil, nil, SettingSASL, "demands a login"},
		"SASL missing over TLS":     {at.saslOverTLS, anonymous, nil, SettingSASL, "scram-sha-256"},
		"SASL superfluous":          {at.open, nil, login("plain"), SettingSASL, "takes no SASL"},
		"wrong PLAIN password":      {at.sasl, nil, &SASL{"plain", user, "s3cret"}, SettingSASL, "password"},
		"wrong SCRAM password":      {at.sasl, nil, &SASL{"scram-sha-512", user, "s3cret"}, SettingSASL, "password"},
		"unknown user":              {at.sasl, nil, &SASL{"scram-sha-512", "nobody", password}, SettingSASL, "user"},
	} {
		t.Run(name, func(t *testing.T) {
			w := securedWorld(t, c.address, c.tls, c.sasl)
			if c.tls != nil && (c.address == at.open || c.address == at.sasl) {
				w.client.patience = 2 * time.Second // kfake stays silent when it is offered TLS
			}
			if c.refusal == "" {
				w.echo()
			} else {
				w.wantRefusal(c.setting, c.refusal)
			}
		})
	}
}

func TestSecuritySettings(t *testing.T) {
	ca := sandboxtest.NewAuthority(t)
	broker := ca.Issue(t, "127.0.0.1", time.Hour)
	start := func(opts ...kfake.Opt) string { return securedFake(t, opts...).Addrs[0] }
	testSecurity(t, ports{
		open: fakeWorld(t).Addrs[0], tls: start(kfake.TLS(broker.Server(nil))), mutual: start(kfake.TLS(broker.Server(ca))),
		sasl: start(kfake.EnableSASL()), saslOverTLS: start(kfake.EnableSASL(), kfake.TLS(broker.Server(nil))),
	}, ca)

	for text, id := range map[string]*sandboxtest.Identity{
		"for another name": ca.Issue(t, "kafka.example", time.Hour), "has expired": ca.Issue(t, "127.0.0.1", -time.Hour),
	} {
		securedWorld(t, start(kfake.TLS(id.Server(nil))), trust(t, ca, nil), nil).wantRefusal(SettingTLS, text)
	}
}

func TestSecurityIsNotBlamedForAnOutage(t *testing.T) {
	proxy, err := sandbox.StartProxy(fakeWorld(t).Addrs[0])
	must(t, err)
	t.Cleanup(proxy.Close)
	anonymous := trust(t, sandboxtest.NewAuthority(t), nil)
	for _, fail := range []func(){proxy.Stall, proxy.Refuse, proxy.Close} {
		fail()
		for _, c := range []Config{{}, {TLS: anonymous}, {SASL: login("plain")}} {
			w := securedWorld(t, proxy.Addr(), c.TLS, c.SASL)
			w.client.patience = 200 * time.Millisecond
			if _, err := w.client.Topics(t.Context()); err == nil || isRefusal(err) {
				t.Errorf("got %v", err)
			}
		}
	}
}

func TestSecurityAStalledLoginTimesOut(t *testing.T) {
	cluster := securedFake(t, kfake.EnableSASL())
	cluster.fake.ControlKey(kmsg.SASLAuthenticate.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) { return nil, nil, true })
	d := dialer{sasl: login("plain")}
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if _, err := d.dial(ctx, "tcp", cluster.Addrs[0]); !errors.Is(err, errSilent) {
		t.Errorf("got %v", err)
	}
}

func TestSecurityOneHangUpIsNoRefusal(t *testing.T) {
	cluster := securedFake(t, kfake.EnableSASL())
	cluster.fake.ControlKey(kmsg.SASLAuthenticate.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) { return nil, net.ErrClosed, true })
	conn, err := dialer{sasl: login("plain")}.dial(t.Context(), "tcp", cluster.Addrs[0])
	must(t, err)
	must(t, conn.Close())
}

func TestSecurityLoginsAreRenewed(t *testing.T) {
	cluster := securedFake(t, kfake.EnableSASL(), kfake.BrokerConfigs(map[string]string{"connections.max.reauth.ms": "40"}))
	count := func(key kmsg.Key) *kfake.FaultHandle {
		return cluster.fake.Fault(kfake.Fault{Keys: []kmsg.Key{key}, Observe: true, TopLevel: true, Count: -1})
	}
	logins := count(kmsg.SASLHandshake)
	greetings := count(kmsg.ApiVersions)
	w := securedWorld(t, cluster.Addrs[0], nil, login("scram-sha-256"))
	p := w.producer(secured, "none")
	eventually(t, "there are more logins than connections", func() bool {
		w.deliver(p, messages(1))
		return logins.Hits() > greetings.Hits()+3
	})
	if w.log.String() != "" {
		t.Error("a request has failed")
	}
}
