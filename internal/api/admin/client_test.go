package admin

import (
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"
)

const testToken = "s3cret"

// A client talks to a server of its own on loopback.
type client struct {
	t      *testing.T
	server *httptest.Server
}

func serve(t *testing.T, p Pipeline, options Options) client {
	options.Log = slog.New(slog.NewTextHandler(t.Output(), nil))
	server := httptest.NewUnstartedServer(nil)
	server.Config = NewServer(p, options)
	server.Start()
	t.Cleanup(server.Close)
	return client{t, server}
}

// eachRoute visits the method and path of every route that the server has.
func (c client) eachRoute(visit func(method, path string)) {
	c.t.Helper()
	routes := c.server.Config.Handler.(chi.Routes)
	err := chi.Walk(routes, func(method, path string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		visit(method, path)
		return nil
	})
	if err != nil {
		c.t.Fatal(err)
	}
}

type answer struct {
	t      *testing.T
	header http.Header
	body   string
}

// want sends "METHOD /path" with headers, which are names and values in turn.
// It checks the status, and the form of an error.
func (c client) want(code int, request, body string, headers ...string) answer {
	c.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	r, err := http.NewRequestWithContext(c.t.Context(), method, c.server.URL+path, strings.NewReader(body))
	if err != nil {
		c.t.Fatal(err)
	}
	for i := 0; i < len(headers); i += 2 {
		name := headers[i]
		value := headers[i+1]
		switch name {
		case "Host":
			r.Host = value
		case "Transfer-Encoding":
			r.ContentLength = -1
			r.TransferEncoding = []string{value}
		default:
			r.Header.Set(name, value)
		}
	}
	response, err := c.server.Client().Do(r)
	if err != nil {
		c.t.Fatal(err)
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != code {
		c.t.Fatalf("%s %.80s %q: status %d, want %d: %.300s (%v)",
			request, body, headers, response.StatusCode, code, data, err)
	}
	a := answer{c.t, response.Header, string(data)}
	if code >= http.StatusBadRequest {
		var problem struct {
			Status        int
			Title, Detail string
		}
		a.into(&problem)
		kind := a.header.Get("Content-Type")
		complete := problem.Status == code && problem.Title != "" && problem.Detail != ""
		if kind != "application/problem+json" || !complete {
			c.t.Errorf("%s: not a problem: %s %s", request, kind, data)
		}
	}
	return a
}

func (a answer) into(v any) {
	a.t.Helper()
	if err := json.Unmarshal([]byte(a.body), v); err != nil {
		a.t.Fatalf("%v: %s", err, a.body)
	}
}

func (a answer) has(parts ...string) answer {
	a.t.Helper()
	for _, part := range parts {
		if !strings.Contains(a.body, part) {
			a.t.Errorf("no %s in %.2000s", part, a.body)
		}
	}
	return a
}

func (a answer) lacks(parts ...string) {
	a.t.Helper()
	for _, part := range parts {
		if strings.Contains(a.body, part) {
			a.t.Errorf("%s in %.2000s", part, a.body)
		}
	}
}
