package conn_test

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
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

func login(mechanism string) *conn.SASL {
	return &conn.SASL{Mechanism: mechanism, User: user, Password: password}
}

// trust returns a client's TLS settings; id may be nil.
func trust(t *testing.T, ca, id *sandboxtest.Identity) *tls.Config {
	if id == nil {
		id = new(sandboxtest.Identity)
	}
	config, err := tlsfiles.Load(ca.Cert, id.Cert, id.Key)
	kafkatest.Must(t, err)
	return config
}

func securedWorld(t *testing.T, address string, secure *tls.Config, sasl *conn.SASL) *kafkatest.World {
	return kafkatest.New(t, conn.Config{Brokers: []string{address}, TLS: secure, SASL: sasl})
}

func securedFake(t *testing.T, opts ...kfake.Opt) *kafkatest.World {
	opts = append(opts, kfake.NumBrokers(1), kfake.SeedTopics(1, secured))
	for _, mechanism := range []string{"PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"} {
		opts = append(opts, kfake.Superuser(mechanism, user, password))
	}
	return kafkatest.Fake(t, opts...)
}

// echo produces a message and reads it back.
func echo(w *kafkatest.World) {
	w.T.Helper()
	spans, err := w.Conn.Spans(w.T.Context(), secured)
	kafkatest.Must(w.T, err)
	sent := w.T.Name()
	deliver(w, newProducer(w, "lz4"), sent)
	r := newReader(w)
	got := readTo(w.T, r, open(w, r, secured, spans[0].End), spans[0].End+1)
	if len(got) != 1 || string(got[0].Value) != sent {
		w.T.Errorf("read %v", got)
	}
}

func wantRefusal(w *kafkatest.World, setting conn.Setting, text string) {
	w.T.Helper()
	_, err := w.Conn.Topic(w.T.Context(), secured)
	refused, ok := errors.AsType[*conn.RefusedError](err)
	blamed := ok && refused.Setting == setting
	if !blamed || !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), "s3cret") {
		w.T.Errorf("got %v, want a refusal of setting %d with %q", err, setting, text)
	}
}

// testSecurity tries right and wrong settings on brokers whose certificates are from ca.
func testSecurity(t *testing.T, at ports, ca *sandboxtest.Identity) {
	stranger := sandboxtest.NewAuthority(t)
	anonymous := trust(t, ca, nil)
	known := trust(t, ca, ca.Issue(t, "client", time.Hour))
	untrusted := trust(t, ca, stranger.Issue(t, "client", time.Hour))
	expired := trust(t, ca, ca.Issue(t, "client", -time.Hour))
	wrongPlain := &conn.SASL{Mechanism: "plain", User: user, Password: "s3cret"}
	wrongSCRAM := &conn.SASL{Mechanism: "scram-sha-512", User: user, Password: "s3cret"}
	nobody := &conn.SASL{Mechanism: "scram-sha-512", User: "nobody", Password: password}
	old := anonymous.Clone()
	old.MaxVersion = tls.VersionTLS12
	for name, c := range map[string]struct {
		address string
		tls     *tls.Config
		sasl    *conn.SASL
		setting conn.Setting
		refusal string
	}{
		"TLS":            {address: at.tls, tls: anonymous},
		"mutual TLS":     {address: at.mutual, tls: known},
		"PLAIN":          {address: at.sasl, sasl: login("plain")},
		"PLAIN over TLS": {address: at.saslOverTLS, tls: anonymous, sasl: login("plain")},
		"SCRAM-SHA-256":  {address: at.saslOverTLS, tls: old, sasl: login("scram-sha-256")},
		"SCRAM-SHA-512":  {address: at.saslOverTLS, tls: anonymous, sasl: login("scram-sha-512")},

		"TLS missing":               {at.tls, nil, nil, conn.SettingTLS, "port speaks TLS"},
		"TLS missing under SASL":    {at.saslOverTLS, nil, login("plain"), conn.SettingTLS, "port speaks TLS"},
		"TLS superfluous":           {at.open, anonymous, nil, conn.SettingTLS, "does not speak TLS"},
		"TLS superfluous with SASL": {at.sasl, anonymous, login("plain"), conn.SettingTLS, "does not speak TLS"},
		"untrusted broker":          {at.tls, trust(t, stranger, nil), nil, conn.SettingTLS, "not trusted"},
		"no certificate":            {at.mutual, anonymous, nil, conn.SettingCert, "demands a client certificate"},
		"no certificate in TLS 1.2": {at.mutual, old, nil, conn.SettingCert, "demands a client certificate"},
		"untrusted client":          {at.mutual, untrusted, nil, conn.SettingCert, "refuses the client certificate"},
		"expired client":            {at.mutual, expired, nil, conn.SettingCert, "refuses the client certificate"},
		"SASL missing":              {at.sasl, nil, nil, conn.SettingSASL, "demands a login"},
		"SASL missing over TLS":     {at.saslOverTLS, anonymous, nil, conn.SettingSASL, "scram-sha-256"},
		"SASL superfluous":          {at.open, nil, login("plain"), conn.SettingSASL, "takes no SASL"},
		"wrong PLAIN password":      {at.sasl, nil, wrongPlain, conn.SettingSASL, "password"},
		"wrong SCRAM password":      {at.sasl, nil, wrongSCRAM, conn.SettingSASL, "password"},
		"unknown user":              {at.sasl, nil, nobody, conn.SettingSASL, "user"},
	} {
		t.Run(name, func(t *testing.T) {
			w := securedWorld(t, c.address, c.tls, c.sasl)
			if c.tls != nil && (c.address == at.open || c.address == at.sasl) {
				w.SetTimeout(2 * time.Second) // kfake stays silent when it is offered TLS
			}
			if c.refusal == "" {
				echo(w)
			} else {
				wantRefusal(w, c.setting, c.refusal)
			}
		})
	}
}

func TestSecuritySettings(t *testing.T) {
	ca := sandboxtest.NewAuthority(t)
	broker := ca.Issue(t, "127.0.0.1", time.Hour)
	start := func(opts ...kfake.Opt) string { return securedFake(t, opts...).Addrs[0] }
	testSecurity(t, ports{
		open:        kafkatest.Fake(t).Addrs[0],
		tls:         start(kfake.TLS(broker.Server(nil))),
		mutual:      start(kfake.TLS(broker.Server(ca))),
		sasl:        start(kfake.EnableSASL()),
		saslOverTLS: start(kfake.EnableSASL(), kfake.TLS(broker.Server(nil))),
	}, ca)

	for text, id := range map[string]*sandboxtest.Identity{
		"for another name": ca.Issue(t, "kafka.example", time.Hour),
		"has expired":      ca.Issue(t, "127.0.0.1", -time.Hour),
	} {
		w := securedWorld(t, start(kfake.TLS(id.Server(nil))), trust(t, ca, nil), nil)
		wantRefusal(w, conn.SettingTLS, text)
	}
}

func TestSecurityIsNotBlamedForAnOutage(t *testing.T) {
	proxy, err := sandbox.StartProxy(kafkatest.Fake(t).Addrs[0])
	kafkatest.Must(t, err)
	t.Cleanup(proxy.Close)
	anonymous := trust(t, sandboxtest.NewAuthority(t), nil)
	for _, fail := range []func(){proxy.Stall, proxy.Refuse, proxy.Close} {
		fail()
		for _, c := range []conn.Config{{}, {TLS: anonymous}, {SASL: login("plain")}} {
			w := securedWorld(t, proxy.Addr(), c.TLS, c.SASL)
			w.SetTimeout(200 * time.Millisecond)
			if _, err := w.Conn.Topics(t.Context()); err == nil || conn.IsRefusal(err) {
				t.Errorf("got %v", err)
			}
		}
	}
}

func TestSecurityAStalledLoginTimesOut(t *testing.T) {
	cluster := securedFake(t, kfake.EnableSASL())
	cluster.Fake.ControlKey(kmsg.SASLAuthenticate.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
		return nil, nil, true
	})
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if _, err := conn.Dial(ctx, cluster.Addrs[0], login("plain")); !errors.Is(err, conn.ErrTimeout) {
		t.Errorf("got %v", err)
	}
}

func TestSecurityOneHangUpIsNoRefusal(t *testing.T) {
	cluster := securedFake(t, kfake.EnableSASL())
	cluster.Fake.ControlKey(kmsg.SASLAuthenticate.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
		return nil, net.ErrClosed, true
	})
	connection, err := conn.Dial(t.Context(), cluster.Addrs[0], login("plain"))
	kafkatest.Must(t, err)
	kafkatest.Must(t, connection.Close())
}

func TestSecurityLoginsAreRenewed(t *testing.T) {
	shortSessions := kfake.BrokerConfigs(map[string]string{"connections.max.reauth.ms": "40"})
	cluster := securedFake(t, kfake.EnableSASL(), shortSessions)
	count := func(key kmsg.Key) *kfake.FaultHandle {
		return cluster.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{key}, Observe: true, TopLevel: true, Count: -1})
	}
	logins := count(kmsg.SASLHandshake)
	greetings := count(kmsg.ApiVersions)
	w := securedWorld(t, cluster.Addrs[0], nil, login("scram-sha-256"))
	p := newProducer(w, "none")
	kafkatest.Eventually(t, "there are more logins than connections", func() bool {
		deliver(w, p, "again")
		return logins.Hits() > greetings.Hits()+3
	})
	if w.Log.String() != "" {
		t.Error("a request has failed")
	}
}
