package conn

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sasl"
)

const (
	framedHandshake = 1 // the version after which a login travels in ordinary requests
	newestLogin     = 1 // the first that tells when the session ends

	reconnectTimeout = 5 * time.Second
)

var errHungUpOnLogin = errors.New("it hangs up on the login")

// session is a connection that logs in again before its login expires (KIP-368).
// One goroutine writes a request and reads its reply, in turn; any may close it.
type session struct {
	net.Conn
	dialer       dialer
	address      string
	loginVersion int16
	renewAt      time.Time // zero if the login lasts
	inRequest    bool      // the last call was Write

	mu     sync.Mutex // keeps Close and the replacement of Conn apart
	closed bool
}

func (s *session) Close() error {
	s.mu.Lock()
	s.closed = true
	conn := s.Conn
	s.mu.Unlock()
	return conn.Close()
}

func (s *session) Read(p []byte) (int, error) {
	s.inRequest = false
	return s.Conn.Read(p)
}

// Write renews the login ahead of a request, whose timeout covers both.
func (s *session) Write(p []byte) (int, error) {
	if !s.inRequest && !s.renewAt.IsZero() && time.Now().After(s.renewAt) {
		if err := s.renew(); err != nil {
			return 0, fmt.Errorf("renewing the login: %w", err)
		}
	}
	s.inRequest = true
	return s.Conn.Write(p)
}

// renew logs in again. A broker may refuse new credentials on this connection and still take them on another: it
// allows one renewal a second, and no change of the principal, whose name changes with each session of an AWS role.
func (s *session) renew() error {
	err := s.logIn(context.Background()) // Close ends the I/O, and Credentials bound their own wait
	if err == nil || s.dialer.sasl.Credentials == nil || lacksCredentials(err) {
		return err
	}
	return s.reconnect()
}

// reconnect replaces the connection, between two requests.
func (s *session) reconnect() error {
	s.mu.Lock()
	closed := s.closed
	s.mu.Unlock()
	if closed {
		return net.ErrClosed
	}
	ctx, cancel := context.WithTimeout(context.Background(), reconnectTimeout)
	defer cancel()
	fresh, err := s.dialer.open(ctx, s.address, nil)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		fresh.Close()
		return net.ErrClosed
	}
	s.Conn.Close()
	s.Conn = fresh.Conn
	s.loginVersion = fresh.loginVersion
	s.renewAt = fresh.renewAt
	return nil
}

// ask exchanges a request in a version without tagged fields, bypassing the Transport.
func (s *session) ask(request kmsg.Request) (kmsg.Response, error) {
	const id = 0
	// If the write fails, the read does too, and may find a TLS alert that says why.
	_, _ = s.Conn.Write(formatter.AppendRequest(nil, request, id))
	body, err := readReply(link{conn: s.Conn, progress: func() {}}, id)
	if err != nil {
		return nil, err
	}
	reply := request.ResponseKind()
	return reply, reply.ReadFrom(body)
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

// propose names a SASL mechanism. The reply lists those that the broker offers.
func (s *session) propose(mechanism string) (*kmsg.SASLHandshakeResponse, error) {
	reply, err := s.ask(&kmsg.SASLHandshakeRequest{Version: framedHandshake, Mechanism: mechanism})
	if err != nil {
		return nil, fmt.Errorf("SASL handshake: %w", err)
	}
	return reply.(*kmsg.SASLHandshakeResponse), nil
}

func (s *session) logIn(ctx context.Context) error {
	mechanism, err := s.dialer.sasl.mechanism(ctx)
	if err != nil {
		return err
	}
	reply, err := s.propose(mechanism.Name())
	if err != nil {
		return err
	}
	code := kafkago.Error(reply.ErrorCode)
	switch code {
	case 0:
		return s.authenticate(ctx, mechanism)
	case kafkago.UnsupportedSASLMechanism:
		return refusal(SettingSASL,
			"it does not offer the SASL mechanism %s, only %s", s.dialer.sasl.Mechanism, offered(reply))
	case kafkago.IllegalSASLState:
		return refusal(SettingSASL, "this port takes no SASL; remove kafka.sasl, or name the port that does")
	default:
		return fmt.Errorf("SASL handshake: %w", code)
	}
}

func offered(reply *kmsg.SASLHandshakeResponse) string {
	return strings.ToLower(strings.Join(reply.SupportedMechanisms, ", "))
}

func (s *session) authenticate(ctx context.Context, mechanism sasl.Mechanism) error {
	conversation, token, err := mechanism.Authenticate(ctx, s.address) // it does no I/O
	if err != nil {
		return refusal(SettingSASL, "%w", err)
	}
	for done := false; !done; {
		sent := time.Now()
		response, err := s.ask(&kmsg.SASLAuthenticateRequest{Version: s.loginVersion, SASLAuthBytes: token})
		if err != nil {
			return fmt.Errorf("%w: %w", errHungUpOnLogin, err)
		}
		reply := response.(*kmsg.SASLAuthenticateResponse)
		if code := kafkago.Error(reply.ErrorCode); code == kafkago.SASLAuthenticationFailed {
			return s.refused(reply)
		} else if code != 0 {
			return fmt.Errorf("logging in: %w", code)
		}
		if done, token, err = conversation.Challenge(reply.SASLAuthBytes); err != nil {
			return refusal(SettingSASL, "its part of the login is not valid: %w", err)
		}
		s.renewAt = time.Time{}
		lifetimeMillis := min(reply.SessionLifetimeMillis, 24*time.Hour.Milliseconds()) // more might overflow
		if lifetimeMillis > 0 {
			s.renewAt = sent.Add(time.Duration(lifetimeMillis) * time.Millisecond * 3 / 4)
		}
	}
	return nil
}

// refused words a failed login. The broker's own words are left out, since it might quote what it was sent.
func (s *session) refused(reply *kmsg.SASLAuthenticateResponse) error {
	login := s.dialer.sasl
	isRenewal := !s.renewAt.IsZero()
	switch {
	case login.Credentials == nil:
		return refusal(SettingSASL,
			"it refuses the login; the user or the password is wrong, or not set up for %s", login.Mechanism)
	case isRenewal: // which says nothing about the credentials; see renew
		return errors.New("it refuses to renew the login")
	case reply.ErrorMessage == nil:
		return login.Credentials.Refused("")
	}
	return login.Credentials.Refused(*reply.ErrorMessage)
}
