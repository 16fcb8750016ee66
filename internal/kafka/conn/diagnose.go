package conn

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// A Setting is a part of Config that a broker can be at odds with.
type Setting int

// The settings that a RefusedError blames.
const (
	SettingTLS  Setting = iota // whether TLS is used, and whom it trusts
	SettingCert                // the client's certificate
	SettingSASL
)

// RefusedError means that a broker is up, but it and the client do not accept
// each other. Waiting alone will not help.
type RefusedError struct {
	Setting Setting
	Err     error
}

func (e *RefusedError) Error() string { return e.Err.Error() }
func (e *RefusedError) Unwrap() error { return e.Err }

func refusal(setting Setting, format string, args ...any) error {
	return &RefusedError{setting, fmt.Errorf(format, args...)}
}

func isRefusal(err error) bool {
	_, ok := errors.AsType[*RefusedError](err)
	return ok
}

func explainCertificate(err error) error {
	if _, ok := errors.AsType[x509.HostnameError](err); ok {
		return refusal(SettingTLS, "its certificate is for another name (%w)", err)
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return refusal(SettingTLS, "its certificate is not trusted; kafka.tls.ca must hold the authority that signed it (%w)", err)
	}
	return refusal(SettingTLS, "its certificate is not valid (%w)", err)
}

// diagnose looks for the reason why a first request failed. A broker that expects
// TLS or SASL when the client does not, or the reverse, just hangs up, as in an
// outage. So a mistake is named only if the broker answers when asked the other
// way. No password is sent meanwhile. Without such proof it returns err.
func (b *Broker) diagnose(ctx context.Context, err error) error {
	op, ok := errors.AsType[*net.OpError](err)
	unreachable := ok && op.Op == "dial"
	if unreachable || isRefusal(err) || b.dialer.tls == nil && errors.Is(err, ErrTimeout) {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, b.timeout/2)
	defer cancel()
	try := func(config *tls.Config, then func(*session) error) error {
		conn, err := dialer{tls: config}.open(ctx, b.address, then)
		if err == nil {
			conn.Close()
		}
		return err
	}
	blame := func(setting Setting, reason string) error {
		return fmt.Errorf("broker %s: %w", b.address, refusal(setting, "%s", reason))
	}

	greeted := false
	var askErr error
	if !errors.Is(err, ErrTimeout) {
		askErr = try(b.dialer.tls, func(s *session) error {
			greeted = true
			_, err := s.ask(&kmsg.MetadataRequest{Version: oldestMetadata, Topics: []kmsg.MetadataRequestTopic{}})
			return err
		})
	}
	switch {
	case greeted && askErr != nil && b.dialer.sasl == nil:
		var reply *kmsg.SASLHandshakeResponse
		if try(b.dialer.tls, func(s *session) (err error) { reply, err = s.propose(""); return err }) == nil &&
			kafkago.Error(reply.ErrorCode) == kafkago.UnsupportedSASLMechanism {
			return blame(SettingSASL, "it demands a login; set kafka.sasl with one of the mechanisms "+offered(reply))
		}
	case greeted:
	case b.dialer.tls != nil:
		if try(nil, nil) == nil {
			return blame(SettingTLS, "this port does not speak TLS; remove kafka.tls, or name the port that does")
		}
	default:
		if tlsErr := try(&tls.Config{MinVersion: tls.VersionTLS12}, nil); tlsErr == nil || isRefusal(tlsErr) {
			return blame(SettingTLS, "this port speaks TLS; set kafka.tls")
		}
	}
	return err
}
