// Package registry fetches schemas from a Confluent-compatible Schema Registry, and waits out its outages.
package registry

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/util/backoff"
)

const (
	requestTimeout = 10 * time.Second
	mostBytes      = 4 << 20 // of one schema with its references
)

// ErrDenied is wrapped by the error for credentials that the registry refuses.
var ErrDenied = errors.New("access denied")

// A Config says where the registry is.
type Config struct {
	URL, User, Password string
	TLS                 *tls.Config  // nil for the system's defaults
	Log                 *slog.Logger // nil discards
}

// A Client reads one registry. It is safe for concurrent use.
type Client struct {
	base   string // without credentials or a final slash; empty if the URL is not valid
	user   *url.Userinfo
	http   *http.Client
	outage *backoff.Outage
	cache  cache
}

// New returns a client. It does not connect yet.
func New(config Config) *Client {
	transport := &http.Transport{
		Proxy:           http.ProxyFromEnvironment,
		TLSClientConfig: config.TLS,
		IdleConnTimeout: time.Minute,
	}
	c := &Client{
		http:   &http.Client{Timeout: requestTimeout, CheckRedirect: stayOnHost, Transport: transport},
		outage: backoff.NewOutage(config.Log, "the schema registry"),
	}
	if u, err := url.Parse(config.URL); err == nil {
		c.base = u.Scheme + "://" + u.Host + strings.TrimRight(u.EscapedPath(), "/")
		c.user = u.User
	}
	if config.User != "" || config.Password != "" {
		c.user = url.UserPassword(config.User, config.Password)
	}
	return c
}

func stayOnHost(next *http.Request, via []*http.Request) error {
	if first := via[0].URL; next.URL.Host != first.Host || next.URL.Scheme != first.Scheme {
		return errors.New("it redirects to another address, which is not followed")
	}
	if len(via) > 5 {
		return errors.New("it redirects too often")
	}
	return nil
}

// Check asks once whether the registry is there and takes the credentials.
func (c *Client) Check(ctx context.Context) error {
	var types []string
	err := c.get(ctx, "/schemas/types", &types)
	if statusOf(err) == http.StatusNotFound {
		// Registries that know only Avro lack that route.
		return c.get(ctx, "/subjects?limit=1", &types)
	}
	return err
}

// Outage returns the latest failure of the present outage, or nil.
func (c *Client) Outage() error { return c.outage.Err() }

// Close closes the idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// A statusError is a reply other than 200. It keeps none of the reply's text, in which a proxy may repeat the request.
type statusError struct {
	status int
	Code   int `json:"error_code"`
}

func (e *statusError) Error() string {
	text := fmt.Sprintf("it answers %d %s", e.status, http.StatusText(e.status))
	if e.Code != 0 {
		text += fmt.Sprintf(" (error code %d)", e.Code)
	}
	return text
}

// statusOf returns the HTTP status that err reports, or 0.
func statusOf(err error) int {
	if e, ok := errors.AsType[*statusError](err); ok {
		return e.status
	}
	return 0
}

// isNotFound tells the registry's own "no such subject, version or schema" from the 404 of a proxy or a wrong path.
func isNotFound(err error) bool {
	const subjectNotFound, schemaNotFound = 40401, 40403
	e, ok := errors.AsType[*statusError](err)
	if !ok || e.status != http.StatusNotFound {
		return false
	}
	return e.Code >= subjectNotFound && e.Code <= schemaNotFound
}

// isDeclined reports whether the registry lacks a route or parameter, or keeps it from this user. Asking again would
// not help, but asking in another way may.
func isDeclined(err error) bool {
	switch statusOf(err) {
	case http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed,
		http.StatusUnprocessableEntity, http.StatusNotImplemented:
		return true
	}
	return false
}

var (
	errTooLarge = errors.New("its reply is over 4 MiB")
	errForeign  = errors.New("its reply is not that of a schema registry")
)

func (c *Client) get(ctx context.Context, path string, into any) error {
	if err := c.request(ctx, path, into); err != nil {
		return fmt.Errorf("schema registry %s: %w", c.base, err)
	}
	return nil
}

func (c *Client) request(ctx context.Context, path string, into any) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.base+path, nil)
	if err != nil || c.base == "" {
		return errors.New("the URL is not valid")
	}
	request.Header.Set("Accept", "application/vnd.schemaregistry.v1+json, application/json")
	if c.user != nil {
		password, _ := c.user.Password()
		request.SetBasicAuth(c.user.Username(), password)
	}
	reply, err := c.http.Do(request)
	if err != nil {
		return errors.Unwrap(err) // the *url.Error around it only repeats the address
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(io.LimitReader(reply.Body, mostBytes+1))
	status := &statusError{status: reply.StatusCode}
	switch {
	case err != nil:
		return err
	case status.status == http.StatusUnauthorized || status.status == http.StatusForbidden:
		return fmt.Errorf("%w: %w", ErrDenied, status)
	case status.status != http.StatusOK:
		_ = json.Unmarshal(body, status) // a reply from something else has no code
		return status
	case len(body) > mostBytes:
		return errTooLarge
	case json.Unmarshal(body, into) != nil:
		return errForeign
	}
	return nil
}
