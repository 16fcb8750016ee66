//go:build apachekafka

package kafka

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestSecurityOfApacheKafka(t *testing.T) {
	const sessionLife = 2 * time.Second
	ctx := t.Context()
	ca := sandboxtest.NewAuthority(t)
	k, err := sandbox.StartSecureKafka(ctx, os.Getenv(sandboxtest.ClasspathVariable),
		sandbox.Security{CA: ca.Cert, CertAndKey: ca.Issue(t, "127.0.0.1", time.Hour).CertAndKey, User: user, Password: password},
		fmt.Sprint("connections.max.reauth.ms=", sessionLife.Milliseconds()))
	must(t, err)
	t.Cleanup(func() { must(t, k.Close()) })
	open := newWorld(t, &sandboxtest.Cluster{Addrs: k.Addrs()}, nil)
	admin := open.Admin(t)
	for _, mechanism := range []kadm.ScramMechanism{kadm.ScramSha256, kadm.ScramSha512} {
		altered, err := admin.AlterUserSCRAMs(ctx, nil, []kadm.UpsertSCRAM{{User: user, Mechanism: mechanism, Iterations: 4096, Password: password}})
		must(t, errors.Join(err, altered.Error()))
	}
	_, err = admin.CreateTopic(ctx, 1, 1, nil, secured)
	must(t, err)
	open.describe(secured)
	allow := func(b *kadm.ACLBuilder, operations ...kadm.ACLOperation) {
		_, err := admin.CreateACLs(ctx, b.Allow("User:"+user).AllowHosts().ResourcePatternType(kadm.ACLPatternLiteral).Operations(operations...))
		must(t, err)
	}

	// These are the ACLs that the manual asks for.
	w := securedWorld(t, k.SASL, nil, login("scram-sha-512"))
	p := w.producer(secured, "lz4")
	done := w.deliverLater(p, messages(1))
	w.awaitOutage("access is denied")
	allow(kadm.NewACLs().Groups(secured), kadm.OpRead)
	allow(kadm.NewACLs().Topics(secured), kadm.OpRead, kadm.OpWrite)
	<-done
	w.awaitRecovery()
	allow(kadm.NewACLs().Topics(secured), kadm.OpDescribeConfigs)
	eventually(t, "the settings can be read", func() bool { _, err := w.client.Retention(ctx, secured); return err == nil })

	testSecurity(t, ports{k.Addrs()[0], k.TLS, k.MutualTLS, k.SASL, k.SASLOverTLS}, ca)
	securedWorld(t, k.SASL, nil, login("scram-sha-256")).wantRefusal(SettingSASL, "does not offer")

	t.Run("sessions outlive their logins", func(t *testing.T) {
		w := securedWorld(t, k.SASLOverTLS, trust(t, ca, nil), login("scram-sha-512"))
		g := w.join(secured)
		p := w.producer(secured, "lz4")
		awaitAssignment(t, g, 1)
		eventually(t, "all is well", func() bool { return w.client.Err() == nil })
		// Only warnings count: the end of the wait for a first coordinator may be logged after this.
		warnings := func() int { return strings.Count(w.log.String(), "level=WARN") }
		before := warnings()
		for end := time.Now().Add(3 * sessionLife); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
			w.deliver(p, messages(1))
			must(t, g.Confirm(ctx))
			_, err := w.client.Topic(ctx, secured) // which does not retry
			must(t, err)
		}
		if warnings() != before {
			t.Error("a request has failed")
		}
	})
}

func TestProducingWithoutAKeyToACompactedTopic(t *testing.T) {
	w := sharedWorld(t)
	topic := w.Topic(t, 3, "cleanup.policy=compact")
	all := messages(5000)
	var bad []int
	for i, m := range all {
		if m.Key == nil {
			bad = append(bad, i)
		}
	}
	if reason := w.deliver(w.producer(topic, "zstd"), all, bad...)[0]; !strings.Contains(fmt.Sprint(reason), "without key") {
		t.Errorf("the reason is %q", reason)
	}
	w.wantDelivered(topic, all, bad...)
}
