package login

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/oauth"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/kafka/conn"
)

var errUnknownClient = errors.New("client_id or client_secret is wrong")

// errorAdvice explains the other error codes of RFC 6749, section 5.2.
var errorAdvice = map[string]string{
	"invalid_grant":          "client_id or client_secret is wrong, or has expired",
	"invalid_request":        "it misses a parameter, perhaps the scope",
	"invalid_scope":          "the scope is wrong or missing",
	"unauthorized_client":    "the secret is wrong, or the client may not use the client credentials grant",
	"unsupported_grant_type": "it does not offer the client credentials grant",
}

// oauthLogin is SASL OAUTHBEARER, with tokens from the client credentials grant.
type oauthLogin struct {
	settings *config.OAuth
	server   string // a noun for messages
	client   *http.Client
	tokens   *cache[string]
	styles   [2]oauth2.AuthStyle // the ways to send the secret, the last that worked first; only fetch uses it
}

func newOAuth(settings *config.OAuth, secure *tls.Config, log *slog.Logger) *oauthLogin {
	address, _, _ := strings.Cut(settings.TokenURL, "?") // a query may hold a key
	o := &oauthLogin{
		settings: settings,
		server:   "the token server " + address,
		styles:   [2]oauth2.AuthStyle{oauth2.AuthStyleInHeader, oauth2.AuthStyleInParams},
		client: &http.Client{
			Transport: &http.Transport{
				Proxy:             http.ProxyFromEnvironment,
				TLSClientConfig:   secure,
				DisableKeepAlives: true, // requests are minutes apart
			},
			// A redirect would take the secret to an address that the user has not named.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}
	o.tokens = newCache(o.server, log, o.fetch)
	return o
}

// Mechanism implements conn.Credentials.
func (o *oauthLogin) Mechanism(ctx context.Context) (sasl.Mechanism, error) {
	token, err := o.tokens.get(ctx)
	if err != nil {
		return nil, fmt.Errorf("getting a token: %w", err)
	}
	return oauth.Auth{Token: token, Extensions: o.settings.Extensions}.AsMechanism(), nil
}

// Refused implements conn.Credentials.
func (o *oauthLogin) Refused(words string) error {
	o.tokens.suspect()
	switch {
	case strings.Contains(words, "insufficient_scope"):
		return refusal("it refuses the token, which lacks a scope; see kafka.sasl.scope")
	case strings.Contains(strings.ToLower(words), "extension"):
		return refusal("it refuses the login, for a wrong or missing SASL extension; see kafka.sasl.extensions")
	}
	return refusal("it refuses the token; it may expect another issuer, audience or scope, or kafka.sasl.extensions")
}

// fetch tries both ways to send the secret, since servers differ. The library could, but it reports only the second
// error, and so takes a brief outage of a server that knows only the first way for a wrong secret.
func (o *oauthLogin) fetch(ctx context.Context) (string, time.Time, error) {
	token, err := o.request(ctx, o.styles[0])
	if isRefusal(err) {
		var second error
		token, second = o.request(ctx, o.styles[1])
		if second == nil {
			o.styles[0], o.styles[1] = o.styles[1], o.styles[0]
		}
		if !isRefusal(second) || errors.Is(err, errUnknownClient) {
			err = second
		}
	}
	if err != nil {
		return "", time.Time{}, err
	}
	if token.Expiry.IsZero() {
		return token.AccessToken, claimedExpiry(token.AccessToken), nil
	}
	return token.AccessToken, token.Expiry, nil
}

func isRefusal(err error) bool {
	_, ok := errors.AsType[*conn.RefusedError](err)
	return ok
}

func (o *oauthLogin) request(ctx context.Context, style oauth2.AuthStyle) (*oauth2.Token, error) {
	grant := clientcredentials.Config{
		TokenURL:     o.settings.TokenURL,
		ClientID:     o.settings.ClientID,
		ClientSecret: o.settings.ClientSecret,
		Scopes:       strings.Fields(o.settings.Scope),
		AuthStyle:    style,
	}
	token, err := grant.Token(context.WithValue(ctx, oauth2.HTTPClient, o.client))
	if err != nil {
		return nil, o.explain(err)
	}
	return token, nil
}

// explain words a failed request, without the reply's body or the URL's query.
func (o *oauthLogin) explain(err error) error {
	if reply, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return o.explainReply(reply.Response.StatusCode, reply.ErrorCode)
	}
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return refusal("the certificate of %s is not accepted; see kafka.sasl.tls (%w)", o.server, bad.Err)
	}
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return fmt.Errorf("%s cannot be reached: %w", o.server, failed.Err)
	}
	return fmt.Errorf("%s answers without a token; see kafka.sasl.token_url", o.server)
}

func (o *oauthLogin) explainReply(status int, code string) error {
	advice, known := errorAdvice[code]
	busy := status == http.StatusRequestTimeout || status == http.StatusTooManyRequests
	unauthorized := status == http.StatusUnauthorized || status == http.StatusForbidden
	switch {
	case busy || status >= http.StatusInternalServerError || code == "temporarily_unavailable":
		return fmt.Errorf("%s answers with HTTP status %d", o.server, status)
	case known:
		return refusal("%s answers %s: %s", o.server, code, advice)
	case code == "invalid_client" || unauthorized:
		return refusal("%s answers with HTTP status %d: %w", o.server, status, errUnknownClient)
	}
	return refusal("%s answers with HTTP status %d; see kafka.sasl.token_url", o.server, status)
}

// claimedExpiry returns the exp claim of a JSON Web Token, or the zero time. It only times the renewal, so the
// signature does not matter.
func claimedExpiry(token string) time.Time {
	parts := strings.Split(token, ".")
	if len(parts) != 3 {
		return time.Time{}
	}
	var claims struct{ Exp float64 }
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	if err != nil || json.Unmarshal(payload, &claims) != nil || claims.Exp <= 0 {
		return time.Time{}
	}
	return time.Unix(int64(claims.Exp), 0)
}
