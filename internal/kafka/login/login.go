// Package login gets the credentials that Kafka takes in place of a password: OAuth tokens, and the keys of AWS.
//
// Invariants:
//
//   - All connections of a client share one credential, and at most one request for the next is under way.
//   - A credential is replaced once half its life is over. While that fails, it serves until it expires.
//   - No error and no log line holds a secret or a token. Servers may quote what they were sent, so their words are
//     matched against known ones, and not repeated.
package login

import (
	"crypto/tls"
	"fmt"
	"log/slog"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/kafka/conn"
)

// New returns the login that a pipeline file describes. It asks no server yet. tokenServerTLS and log may be nil.
func New(settings *config.SASL, tokenServerTLS *tls.Config, log *slog.Logger) *conn.SASL {
	login := &conn.SASL{Mechanism: settings.Mechanism, User: settings.User, Password: settings.Password}
	switch {
	case settings.OAuth != nil:
		login.Credentials = newOAuth(settings.OAuth, tokenServerTLS, log)
	case settings.Mechanism == "aws-msk-iam":
		login.Credentials = newIAM(log)
	}
	return login
}

// refusal returns an error that waiting will not cure.
func refusal(format string, args ...any) error {
	return &conn.RefusedError{Setting: conn.SettingSASL, Err: fmt.Errorf(format, args...)}
}
