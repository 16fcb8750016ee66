package conn

import (
	"context"
	"errors"

	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"
)

// SASL is how to log in.
type SASL struct {
	Mechanism      string // plain, scram-sha-256 or scram-sha-512; with Credentials, only a name for errors
	User, Password string
	Credentials    Credentials // nil for a password
}

// Credentials come from another server, and expire. They must be safe for concurrent use, and keep secrets out of
// their errors. An error that waiting will not cure is a *RefusedError.
type Credentials interface {
	// Mechanism returns the means of one login. It waits a few seconds at most.
	Mechanism(ctx context.Context) (sasl.Mechanism, error)
	// Refused is told that a broker has refused a login in these words, and returns the error to report.
	Refused(words string) error
}

// A credentialsError means that no login was tried, so the broker is not at fault.
type credentialsError struct{ error }

func (e credentialsError) Unwrap() error { return e.error }

func lacksCredentials(err error) bool {
	_, ok := errors.AsType[credentialsError](err)
	return ok
}

func (s *SASL) mechanism(ctx context.Context) (sasl.Mechanism, error) {
	if s.Credentials != nil {
		mechanism, err := s.Credentials.Mechanism(ctx)
		if err != nil {
			return nil, credentialsError{err}
		}
		return mechanism, nil
	}
	switch s.Mechanism {
	case "plain":
		return plain.Auth{User: s.User, Pass: s.Password}.AsMechanism(), nil
	case "scram-sha-256":
		return scram.Auth{User: s.User, Pass: s.Password}.AsSha256Mechanism(), nil
	case "scram-sha-512":
		return scram.Auth{User: s.User, Pass: s.Password}.AsSha512Mechanism(), nil
	}
	return nil, refusal(SettingSASL, "unknown SASL mechanism %q", s.Mechanism)
}
