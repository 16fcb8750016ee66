//go:build apachekafka

package conn_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestSecurityOfApacheKafka(t *testing.T) {
	const sessionLife = 2 * time.Second
	ctx := t.Context()
	ca := sandboxtest.NewAuthority(t)
	security := sandbox.Security{
		CA:         ca.Cert,
		CertAndKey: ca.Issue(t, "127.0.0.1", time.Hour).CertAndKey,
		User:       user,
		Password:   password,
	}
	k, err := sandbox.StartSecureKafka(ctx, os.Getenv(sandboxtest.ClasspathVariable), security,
		fmt.Sprint("connections.max.reauth.ms=", sessionLife.Milliseconds()))
	kafkatest.Must(t, err)
	t.Cleanup(func() { kafkatest.Must(t, k.Close()) })
	unsecured := kafkatest.New(t, conn.Config{Brokers: k.Addrs()})
	admin := unsecured.Admin(t)
	for _, mechanism := range []kadm.ScramMechanism{kadm.ScramSha256, kadm.ScramSha512} {
		credential := kadm.UpsertSCRAM{User: user, Mechanism: mechanism, Iterations: 4096, Password: password}
		altered, err := admin.AlterUserSCRAMs(ctx, nil, []kadm.UpsertSCRAM{credential})
		kafkatest.Must(t, errors.Join(err, altered.Error()))
	}
	_, err = admin.CreateTopic(ctx, 1, 1, nil, secured)
	kafkatest.Must(t, err)
	unsecured.Describe(secured)
	allow := func(b *kadm.ACLBuilder, operations ...kadm.ACLOperation) {
		b = b.Allow("User:" + user).AllowHosts().ResourcePatternType(kadm.ACLPatternLiteral)
		_, err := admin.CreateACLs(ctx, b.Operations(operations...))
		kafkatest.Must(t, err)
	}

	// These are the ACLs that the manual asks for.
	w := securedWorld(t, k.SASL, nil, login("scram-sha-512"))
	p := newProducer(w, "lz4")
	var delivery sync.WaitGroup
	delivery.Go(func() { deliver(w, p, "first") })
	t.Cleanup(delivery.Wait)
	w.AwaitOutage("access is denied")
	allow(kadm.NewACLs().Groups(secured), kadm.OpRead)
	allow(kadm.NewACLs().Topics(secured), kadm.OpRead, kadm.OpWrite)
	delivery.Wait()
	w.AwaitRecovery()
	allow(kadm.NewACLs().Topics(secured), kadm.OpDescribeConfigs)
	kafkatest.Eventually(t, "the settings can be read", func() bool {
		_, err := w.Conn.Retention(ctx, secured)
		return err == nil
	})

	testSecurity(t, ports{k.Addrs()[0], k.TLS, k.MutualTLS, k.SASL, k.SASLOverTLS}, ca)
	wantRefusal(securedWorld(t, k.SASL, nil, login("scram-sha-256")), conn.SettingSASL, "does not offer")

	t.Run("sessions outlive their logins", func(t *testing.T) {
		w := securedWorld(t, k.SASLOverTLS, trust(t, ca, nil), login("scram-sha-512"))
		g := join(w, secured)
		p := newProducer(w, "lz4")
		kafkatest.AwaitAssignment(t, g, 1)
		kafkatest.Eventually(t, "all is well", func() bool { return w.Conn.Err() == nil })
		// Only warnings count: the end of the wait for a first coordinator may be logged after this.
		warnings := func() int { return strings.Count(w.Log.String(), "level=WARN") }
		before := warnings()
		for end := time.Now().Add(3 * sessionLife); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
			deliver(w, p, "again")
			kafkatest.Must(t, g.Confirm(ctx))
			_, err := w.Conn.Topic(ctx, secured) // which does not retry
			kafkatest.Must(t, err)
		}
		if warnings() != before {
			t.Error("a request has failed")
		}
	})
}
