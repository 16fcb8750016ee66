package login

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

// startBroker starts an embedded broker that offers one mechanism. judge gets the message of each login.
func startBroker(t *testing.T, mechanism string, session time.Duration, judge func([]byte) error) *kafkatest.World {
	w := kafkatest.Fake(t, kfake.NumBrokers(1))
	w.Fake.ControlKey(kmsg.SASLHandshake.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		w.Fake.KeepControl()
		reply := request.ResponseKind().(*kmsg.SASLHandshakeResponse)
		reply.SupportedMechanisms = []string{mechanism}
		if request.(*kmsg.SASLHandshakeRequest).Mechanism != mechanism {
			reply.ErrorCode = kerr.UnsupportedSaslMechanism.Code
		}
		return reply, nil, true
	})
	w.Fake.ControlKey(kmsg.SASLAuthenticate.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		w.Fake.KeepControl()
		message := request.(*kmsg.SASLAuthenticateRequest).SASLAuthBytes
		reply := request.ResponseKind().(*kmsg.SASLAuthenticateResponse)
		reply.SessionLifetimeMillis = session.Milliseconds()
		if err := judge(message); err != nil {
			reply.ErrorCode = kerr.SaslAuthenticationFailed.Code
			reply.ErrorMessage = new(err.Error() + ": " + string(message))
		} else if mechanism == "AWS_MSK_IAM" {
			reply.SASLAuthBytes = []byte(`{"version":"2020_10_22","request-id":"1"}`)
		}
		return reply, nil, true
	})
	return w
}

func connect(broker *kafkatest.World, settings *config.SASL) *conn.Client {
	return kafkatest.New(broker.T, conn.Config{Brokers: broker.Addrs, SASL: New(settings, nil, nil)}).Conn
}

// ask sends one request, and does not retry.
func ask(t *testing.T, client *conn.Client) error {
	_, err := client.Cluster(t.Context())
	return err
}

// wantError also makes sure that err holds no secret, all of which start with s3cret.
func wantError(t *testing.T, err error, refused bool, text string) {
	t.Helper()
	_, isRefused := errors.AsType[*conn.RefusedError](err)
	if err == nil || isRefused != refused || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v (a refusal: %v), want %q (%v)", err, isRefused, text, refused)
	}
	if strings.Contains(err.Error(), "s3cret") {
		t.Errorf("the error holds a secret: %v", err)
	}
}
