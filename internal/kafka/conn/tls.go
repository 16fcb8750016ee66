package conn

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strings"
)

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

// explainTLS words a failed handshake. It is a refusal only if a certificate is bad or the broker sent an alert.
func explainTLS(err error, askedForCert, hasCert bool) error {
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return explainCertificate(bad.Err)
	}
	op, ok := errors.AsType[*net.OpError](err)
	alerted := ok && op.Op == "remote error" && !strings.Contains(op.Err.Error(), "internal error")
	switch {
	case alerted && askedForCert && !hasCert:
		return refusal(SettingCert,
			"it demands a client certificate; set kafka.tls.cert and kafka.tls.key (%w)", op.Err)
	case alerted && askedForCert:
		return refusal(SettingCert, "it refuses the client certificate, "+
			"which has expired or is from an authority that it does not trust (%w)", op.Err)
	case alerted:
		return refusal(SettingTLS,
			"it refuses the TLS handshake; it must offer TLS 1.2 or later with a modern cipher (%w)", op.Err)
	case askedForCert:
		return fmt.Errorf("it hung up after asking for a client certificate; see kafka.tls.cert (%w)", err)
	}
	return fmt.Errorf("TLS handshake: %w", err)
}

func explainCertificate(err error) error {
	if _, ok := errors.AsType[x509.HostnameError](err); ok {
		return refusal(SettingTLS, "its certificate is for another name (%w)", err)
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return refusal(SettingTLS,
			"its certificate is not trusted; kafka.tls.ca must hold the authority that signed it (%w)", err)
	}
	return refusal(SettingTLS, "its certificate is not valid (%w)", err)
}
