package conn

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// diagnose looks for the reason why a first request failed. A broker that expects
// TLS or SASL when the client does not, or the reverse, just hangs up, as in an
// outage. So a mistake is named only if the broker answers when asked the other
// way. No password is sent meanwhile. Without such proof it returns err.
func (b *Broker) diagnose(ctx context.Context, err error) error {
	op, ok := errors.AsType[*net.OpError](err)
	unreachable := ok && op.Op == "dial"
	timedOut := errors.Is(err, ErrTimeout)
	// A plain port may answer a TLS handshake with silence. Without TLS, silence is an outage.
	stalled := timedOut && b.dialer.tls == nil
	explained := isRefusal(err) || lacksCredentials(err)
	if unreachable || stalled || explained {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, b.timeout/2)
	defer cancel()

	greeted := false
	var metadataErr error
	if !timedOut {
		metadataErr = b.probe(ctx, b.dialer.tls, func(s *session) error {
			greeted = true
			_, err := s.ask(&kmsg.MetadataRequest{Version: oldestMetadata, Topics: []kmsg.MetadataRequestTopic{}})
			return err
		})
	}
	var mistake error
	if !greeted {
		mistake = b.diagnoseTLS(ctx)
	} else if metadataErr != nil && b.dialer.sasl == nil {
		mistake = b.diagnoseMissingLogin(ctx)
	}
	if mistake != nil {
		return fmt.Errorf("broker %s: %w", b.address, mistake)
	}
	return err
}

// diagnoseTLS returns a refusal if the broker answers with TLS turned the other way, and otherwise nil.
func (b *Broker) diagnoseTLS(ctx context.Context) error {
	if b.dialer.tls != nil {
		if b.probe(ctx, nil, nil) == nil {
			return refusal(SettingTLS, "this port does not speak TLS; remove kafka.tls, or name the port that does")
		}
		return nil
	}
	if err := b.probe(ctx, &tls.Config{MinVersion: tls.VersionTLS12}, nil); err == nil || isRefusal(err) {
		return refusal(SettingTLS, "this port speaks TLS; set kafka.tls")
	}
	return nil
}

// diagnoseMissingLogin returns a refusal if the broker offers SASL mechanisms, and otherwise nil.
func (b *Broker) diagnoseMissingLogin(ctx context.Context) error {
	var reply *kmsg.SASLHandshakeResponse
	err := b.probe(ctx, b.dialer.tls, func(s *session) (err error) {
		reply, err = s.propose("")
		return err
	})
	if err == nil && kafkago.Error(reply.ErrorCode) == kafkago.UnsupportedSASLMechanism {
		return refusal(SettingSASL, "it demands a login; set kafka.sasl with one of the mechanisms %s", offered(reply))
	}
	return nil
}

// probe connects without logging in, runs then if it is not nil, and hangs up.
func (b *Broker) probe(ctx context.Context, config *tls.Config, then func(*session) error) error {
	conn, err := dialer{tls: config}.open(ctx, b.address, then)
	if err == nil {
		conn.Close()
	}
	return err
}
