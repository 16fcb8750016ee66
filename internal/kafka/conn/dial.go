package conn

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// dialer makes connections that are ready for any request. A Transport could add
// TLS and SASL by itself, but it logs in without a deadline, lets sessions expire,
// and reports most mistakes as the end of a file.
type dialer struct {
	tls  *tls.Config // nil for plain text
	sasl *SASL
}

func (d dialer) dial(ctx context.Context, _, address string) (net.Conn, error) {
	if d.tls == nil && d.sasl == nil {
		return new(net.Dialer).DialContext(ctx, "tcp", address)
	}
	conn, err := d.open(ctx, address, nil)
	if errors.Is(err, errHungUpOnLogin) {
		// Some brokers refuse a login like this. One that is going down does not do it twice.
		if conn, err = d.open(ctx, address, nil); errors.Is(err, errHungUpOnLogin) {
			err = refusal(SettingSASL, "%w; the user, the password or the mechanism is wrong, or this port takes no SASL", errHungUpOnLogin)
		}
	}
	return conn, err
}

// open connects, shakes hands, logs in and runs then, if it is not nil. ctx bounds all of it.
func (d dialer) open(ctx context.Context, address string, then func(*session) error) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	s := &session{Conn: conn, sasl: d.sasl}
	if err = d.greet(ctx, s, address); err == nil && d.sasl != nil {
		err = s.logIn()
	}
	if err == nil && then != nil {
		err = then(s)
	}
	if !stop() {
		return nil, fmt.Errorf("setting up the connection: %w", ErrTimeout)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return s, nil
}

// greet starts TLS and learns what the broker speaks. In TLS 1.3 only the first
// reply shows whether it accepts the client's certificate.
func (d dialer) greet(ctx context.Context, s *session, address string) error {
	if d.tls == nil {
		return s.learnVersions()
	}
	config := d.tls.Clone()
	askedForCert := false
	config.ServerName, _, _ = net.SplitHostPort(address) // it has just been dialled
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		askedForCert = true
		if len(config.Certificates) == 0 {
			return new(tls.Certificate), nil
		}
		return &config.Certificates[0], nil
	}
	secure := tls.Client(s.Conn, config)
	s.Conn = secure
	err := secure.HandshakeContext(ctx)
	if err == nil {
		err = s.learnVersions()
	}
	if err != nil {
		return explainTLS(err, askedForCert, len(config.Certificates) > 0)
	}
	return nil
}

func explainTLS(err error, askedForCert, hasCert bool) error {
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return explainCertificate(bad.Err)
	}
	op, ok := errors.AsType[*net.OpError](err)
	alerted := ok && op.Op == "remote error" && !strings.Contains(op.Err.Error(), "internal error")
	switch {
	case alerted && askedForCert && !hasCert:
		return refusal(SettingCert, "it demands a client certificate; set kafka.tls.cert and kafka.tls.key (%w)", op.Err)
	case alerted && askedForCert:
		return refusal(SettingCert, "it refuses the client certificate, which has expired or is from an authority that it does not trust (%w)", op.Err)
	case alerted:
		return refusal(SettingTLS, "it refuses the TLS handshake; it must offer TLS 1.2 or later with a modern cipher (%w)", op.Err)
	case askedForCert:
		return fmt.Errorf("it hung up after asking for a client certificate; see kafka.tls.cert (%w)", err)
	}
	return fmt.Errorf("TLS handshake: %w", err)
}

func (s *session) learnVersions() error {
	reply, err := s.ask(kmsg.NewPtrApiVersionsRequest())
	if err != nil {
		return err
	}
	for _, api := range reply.(*kmsg.ApiVersionsResponse).ApiKeys {
		if api.ApiKey == kmsg.SASLAuthenticate.Int16() {
			s.loginVersion = min(api.MaxVersion, newestLogin)
		}
	}
	return nil
}
