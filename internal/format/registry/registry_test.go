package registry

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func clientOf(t *testing.T, config Config) *Client {
	c := New(config)
	t.Cleanup(c.Close)
	return c
}

func refer(names ...string) (references []sandbox.SchemaReference) {
	for _, name := range names {
		references = append(references, sandbox.SchemaReference{Name: name, Subject: "shop/" + name, Version: 1})
	}
	return references
}

func TestReferencesComeInOrderAndOnce(t *testing.T) {
	server := sandboxtest.Registry(t, "", "")
	server.Register("shop/a", sandbox.Schema{Text: "A", References: refer("a")})
	server.Register("shop/b", sandbox.Schema{Text: "B", References: refer("a")})
	id := server.Register("c", sandbox.Schema{Text: "C", References: refer("b", "a")})
	c := clientOf(t, Config{URL: server.URL() + "/"})
	for range 2 {
		s, err := c.Schema(t.Context(), "c", Number(uint32(id)))
		if err != nil {
			t.Fatal(err)
		}
		if s.Type != Avro || s.Text != "C" || !slices.Equal(s.References, []Reference{{"a", "A"}, {"b", "B"}}) {
			t.Fatal(s)
		}
	}
	if n := server.Requests(); n != 3 {
		t.Errorf("%d requests for three schemas", n)
	}
}

func TestUnusableSchemas(t *testing.T) {
	server := sandboxtest.Registry(t, "", "")
	server.Register("a", sandbox.Schema{Text: "A", References: refer("gone")})
	server.Register("b", sandbox.Schema{Text: strings.Repeat(" ", mostBytes)})
	c := clientOf(t, Config{URL: server.URL()})
	for i, want := range []string{
		`the registry has no version 1 of the subject "shop/gone", to which schema 1 refers`,
		"schema 2 is over the limit of 4 MiB or 1000 references",
		"the registry has no schema with the id 3",
	} {
		_, err := c.Schema(t.Context(), "a", Number(uint32(i+1)))
		if unusable := new(Unusable); !errors.As(err, &unusable) || err.Error() != want || c.Outage() != nil {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestCacheForgetsFailuresAndIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c cache
		c.put(query{id: Number(1)}, &Schema{}, nil)
		c.put(query{id: Number(2)}, nil, &Unusable{})
		_, atFirst := c.get(query{id: Number(2)})
		time.Sleep(unusableFor)
		_, later := c.get(query{id: Number(2)})
		if _, kept := c.get(query{id: Number(1)}); !kept || !atFirst || later {
			t.Error(kept, atFirst, later)
		}
		for id := range uint32(100_000) {
			c.put(query{id: Number(id)}, nil, &Unusable{})
		}
		if len(c.entries) > 10_000 {
			t.Error(len(c.entries), "entries")
		}
	})
}

func TestOtherFailuresAreWaitedOut(t *testing.T) {
	elsewhere := sandboxtest.Registry(t, "", "")
	failures := map[string]http.HandlerFunc{
		"404 Not Found": http.NotFound,
		"access denied": func(w http.ResponseWriter, q *http.Request) {
			http.Error(w, fmt.Sprint(q.BasicAuth()), http.StatusUnauthorized)
		},
		"not that of a":   func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") },
		"holds no schema": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") },
		"another address": http.RedirectHandler(elsewhere.URL(), http.StatusTemporaryRedirect).ServeHTTP,
		"(error code 404)": func(w http.ResponseWriter, _ *http.Request) {
			http.Error(w, `{"error_code":404}`, http.StatusNotFound)
		},
		"schema registry h": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	}
	for want, fail := range failures {
		var c *Client
		var calls atomic.Int32
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, q *http.Request) {
			if calls.Add(1) == 1 {
				fail(w, q)
				return
			}
			if got := fmt.Sprint(c.Outage()); !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
				t.Errorf("the outage is %s, want %s", got, want)
			}
			fmt.Fprint(w, `{"schema": "A"}`)
		}))
		c = clientOf(t, Config{URL: "http://etl:hunter2@" + server.Listener.Addr().String()})
		server.Start()
		if s, err := c.Schema(t.Context(), "", Number(1)); err != nil || s.Text != "A" || c.Outage() != nil {
			t.Error(want, s, err, c.Outage())
		}
		server.Close()
	}
	if elsewhere.Requests() != 0 {
		t.Error("a redirect was followed")
	}
}

func TestRetriesEndWithTheContext(t *testing.T) {
	server := sandboxtest.Registry(t, "", "")
	server.SetDown(true)
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	_, err := clientOf(t, Config{URL: server.URL()}).Schema(ctx, "a", Number(1))
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Error(err)
	}
}

func TestCheck(t *testing.T) {
	server := sandboxtest.Registry(t, "etl", "hunter2")
	check := func(path, password string) error {
		return clientOf(t, Config{URL: server.URL() + path, User: "etl", Password: password}).Check(t.Context())
	}
	if err := check("", "hunter2"); err != nil {
		t.Error(err)
	}
	if err := check("", "wrong"); !errors.Is(err, ErrDenied) {
		t.Error(err)
	}
	if err := check("/wrong", "hunter2"); err == nil || errors.Is(err, ErrDenied) {
		t.Error(err)
	}
}

func TestAnImpossibleIDIsNoOutage(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, `{"error_code":404,"message":"HTTP 404 Not Found"}`, http.StatusNotFound)
	}))
	defer server.Close()
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	_, err := clientOf(t, Config{URL: server.URL}).Schema(ctx, "a", Number(1<<31))
	if _, unusable := errors.AsType[*Unusable](err); !unusable {
		t.Error(err)
	}
}
