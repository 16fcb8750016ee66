//go:build apachekafka && kafkaservers

package enrich_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestKafkaServersAdvertisedListenerCannotBeReached(t *testing.T) {
	unpublished, err := sandbox.StartProxy("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(unpublished.Close)
	unpublished.Refuse()
	k, err := sandbox.StartApacheKafka(t.Context(), os.Getenv(sandboxtest.ClasspathVariable), 1,
		"advertised.listeners=PLAINTEXT://"+unpublished.Addr())
	if err != nil {
		t.Fatal(err)
	}
	w := worldAt(t, k.Addrs()...)
	t.Cleanup(func() { w.must(k.Close()) })
	// Other clients would turn to the advertised address, so the request goes to the broker's own.
	client := conn.NewClient(conn.Config{Brokers: k.Addrs()})
	defer client.Close()
	create := kmsg.NewPtrCreateTopicsRequest()
	create.Topics = []kmsg.CreateTopicsRequestTopic{{Topic: "sales", NumPartitions: 1, ReplicationFactor: 1}}
	_, err = client.Broker(k.Addrs()[0]).Send(t.Context(), conn.Request{Message: create, Oldest: 2, Newest: 7})
	w.must(err)
	w.eventually("the topic exists", func() bool {
		_, err := client.Topic(t.Context(), "sales")
		return err == nil
	})
	_, err = w.pipeline(salesToTable).Check(t.Context())
	t.Log(err)
	wantError(t, err, "at the address that it advertises (broker "+unpublished.Addr())
}

func TestKafkaServersOAuthAndACLs(t *testing.T) {
	const tokenLife, sessionLife = 8 * time.Second, 3 * time.Second
	ctx := t.Context()
	tokens := sandboxtest.NewTokenServer(t, tokenLife)
	t.Setenv("JAVA_TOOL_OPTIONS", "-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls="+tokens.KeysURL)
	k, err := sandbox.StartOAuthKafka(ctx, os.Getenv(sandboxtest.ClasspathVariable), tokens.KeysURL,
		fmt.Sprint("connections.max.reauth.ms=", sessionLife.Milliseconds()))
	if err != nil {
		t.Fatal(err)
	}
	open := worldAt(t, k.Addrs()...)
	t.Cleanup(func() { open.must(k.Close()) })
	open.must(errors.Join(k.CreateTopic(ctx, "sales", 2), k.CreateTopic(ctx, "facts", 2)))
	admin := open.kafka.Admin(t)
	allow := func(b *kadm.ACLBuilder, operation kadm.ACLOperation) {
		b = b.Allow("User:" + sandboxtest.OAuthClient).AllowHosts().ResourcePatternType(kadm.ACLPatternLiteral)
		_, err := admin.CreateACLs(ctx, b.Operations(operation))
		open.must(err)
	}
	secured := func(t *testing.T, secret, scope string) *world {
		w := *open
		w.t = t
		w.kafka = &sandboxtest.Cluster{Addrs: []string{k.SASL}}
		w.registry = fmt.Sprintf(", sasl: {mechanism: oauthbearer, token_url: %q, client_id: %s, client_secret: %q, "+
			"scope: %s, extensions: {logicalCluster: lkc-1}}", tokens.TokenURL, sandboxtest.OAuthClient, secret, scope)
		return &w
	}
	allow(kadm.NewACLs().Topics("sales", "facts"), kadm.OpDescribe)
	allow(kadm.NewACLs().Groups("loader"), kadm.OpDescribe)

	t.Run("wrong settings", func(t *testing.T) {
		_, err := secured(t, "s3cret2", "kafka").pipeline(salesToTable).Check(ctx)
		wantOneFault(t, err, "client_secret is wrong")
		_, err = secured(t, sandboxtest.OAuthSecret, "billing").pipeline(salesToTable).Check(ctx)
		wantOneFault(t, err, "it refuses the token")
	})

	t.Run("ACLs", func(t *testing.T) {
		w := secured(t, sandboxtest.OAuthSecret, "kafka")
		awaitWarnings := func(texts ...string) {
			w.eventually("the ACLs apply", func() bool { return w.hasKafkaWarnings(salesToTopic, texts...) })
		}
		awaitWarnings("Read on this topic", "Write on this topic", "Read on this group")
		allow(kadm.NewACLs().Topics("sales"), kadm.OpRead)
		awaitWarnings("Write on this topic", "Read on this group")
		allow(kadm.NewACLs().Topics("facts"), kadm.OpWrite)
		awaitWarnings("Read on this group")
		allow(kadm.NewACLs().Groups("loader"), kadm.OpRead)
		awaitWarnings()

		ends, err := admin.ListEndOffsets(ctx, "facts")
		w.must(errors.Join(err, ends.Error()))
		groups, err := admin.ListGroups(ctx)
		w.must(err)
		if ends["facts"][0].Offset+ends["facts"][1].Offset != 0 || len(groups) != 0 {
			t.Errorf("the check has left %v and %v", ends, groups)
		}
	})

	t.Run("expiry and an outage", func(t *testing.T) {
		w := secured(t, sandboxtest.OAuthSecret, "kafka")
		in := w.start(salesToTable)
		sent := 0
		send := func() {
			sent++
			open.produce(int32(sent%2), fmt.Sprintf(`{"id": %d}`, sent))
		}
		awaitRows := func() { w.await("select count(*) from facts", fmt.Sprint(sent)) }
		send()
		awaitRows()

		logged := in.log.String()
		w.wantKafkaWarnings(salesToTopic)
		for until := tokens.Issued.Load() + 3; tokens.Issued.Load() < until; {
			send()
			awaitRows()
		}
		if news := strings.TrimPrefix(in.log.String(), logged); news != "" {
			t.Errorf("a check or a renewal has disturbed the pipeline:\n%s", news)
		}

		tokens.Down.Store(true)
		in.awaitLog("the token server " + tokens.TokenURL + " is unavailable")
		in.awaitLog("getting a token") // the last one has expired
		send()
		w.eventually("the status names the token server", func() bool {
			_, status := in.get("/api/v1/status")
			return strings.Contains(status, "HTTP status 503")
		})
		_, status := in.get("/api/v1/status")
		tokens.Down.Store(false)
		send()
		awaitRows()
		w.wantSame("table facts", fmt.Sprintf("select generate_series(1, %d)", sent))
		const tokenStart = "eyJhbGci"
		if shown := status + in.log.String(); strings.Contains(shown, "s3cret") || strings.Contains(shown, tokenStart) {
			t.Error("the log or the status holds a secret")
		}
	})
}
