package admin

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
)

var bearer = []string{"Authorization", "Bearer " + testToken}

func TestOnlyHealthAndFilesAreOpen(t *testing.T) {
	c := serve(t, newFake(), Options{Token: testToken, Pprof: true})
	c.eachRoute(func(method, path string) {
		isHealth := path == "/healthz" || path == "/readyz"
		isFile := path == "/" || strings.HasPrefix(path, "/static/")
		code := http.StatusUnauthorized
		if isHealth || isFile {
			code = http.StatusOK
		}
		request := method + " " + strings.ReplaceAll(path, "{name}", "product")
		if c.want(code, request, "").header.Get("Content-Type") == "" {
			t.Errorf("%s has no content type", path)
		}
	})
	c.want(401, "GET /api/v1/nothing", "")
	c.want(401, "GET /api/v1/pause", "")
	c.want(401, "GET /api/v1/status?token="+testToken, "")
	for _, wrong := range []string{testToken, "Basic " + testToken, "Bearer", "Bearer s3cre", "Bearer s3cret2"} {
		if c.want(401, "GET /api/v1/status", "", "Authorization", wrong).header.Get("WWW-Authenticate") == "" {
			t.Error("no challenge")
		}
	}
	c.want(200, "GET /api/v1/status", "", bearer...)
	c.want(200, "GET /metrics", "", "Authorization", "bearer "+testToken)
	c.want(200, "GET /", "").has("data-needs-token").lacks(testToken)
}

func TestOtherOriginsAreRefused(t *testing.T) {
	requests := []string{"POST /api/v1/pause", "OPTIONS /api/v1/pause", "GET /api/v1/status", "GET /metrics"}
	for _, token := range []string{"", testToken} {
		f := newFake()
		c := serve(t, f, Options{Token: token})
		for _, headers := range [][]string{
			{"Origin", "https://other.example"},
			{"Origin", "http://127.0.0.1:1"},
			{"Origin", "null"},
			{"Sec-Fetch-Site", "same-site"},
			{"Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document"},
		} {
			for _, request := range requests {
				c.want(403, request, "", append(headers, bearer...)...)
			}
		}
		if f.Status().Paused {
			t.Error("another origin has paused the pipeline")
		}
		for _, headers := range [][]string{
			{"Origin", c.server.URL},
			{"Sec-Fetch-Site", "none"},
			{"Sec-Fetch-Site", "same-origin", "Origin", "https://proxy.example"},
		} {
			c.want(200, "POST /api/v1/pause", "", append(headers, bearer...)...)
		}
		c.want(200, "GET /", "", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document")
		c.want(403, "GET /", "", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "iframe")
	}
}

func TestAForeignHostNeedsAToken(t *testing.T) {
	open := serve(t, newFake(), Options{})
	locked := serve(t, newFake(), Options{Token: testToken})
	for _, host := range []string{"other.example", "localhost.other.example:8080", "192.0.2.1:8080"} {
		open.want(403, "GET /api/v1/status", "", "Host", host)
		open.want(403, "GET /", "", "Host", host)
		locked.want(200, "GET /api/v1/status", "", append([]string{"Host", host}, bearer...)...)
	}
	for _, host := range []string{"localhost", "LOCALHOST:9000", "127.0.0.1:9000", "[::1]:9000", "[::1]"} {
		open.want(200, "GET /api/v1/status", "", "Host", host)
	}
}

func TestBodiesAreBounded(t *testing.T) {
	f := newFake()
	c := serve(t, f, Options{})
	largest := "{}" + strings.Repeat(" ", maxBody-2)
	for _, headers := range [][]string{nil, {"Transfer-Encoding", "chunked"}} {
		c.want(200, "PATCH "+product+"/tuning", largest, headers...)
		c.want(413, "PATCH "+product+"/tuning", largest+" ", headers...)
		c.want(413, "POST /api/v1/pause", largest+" ", headers...)
	}
	if f.Status().Paused {
		t.Error("a refused request has paused the pipeline")
	}
}

func TestRepliesCarryThePolicy(t *testing.T) {
	c := serve(t, newFake(), Options{})
	for request, code := range map[string]int{"GET /": 200, "GET /api/v1/status": 200, "GET /nothing": 404} {
		h := c.want(code, request, "").header
		deniesByDefault := strings.HasPrefix(h.Get("Content-Security-Policy"), "default-src 'none';")
		if !deniesByDefault || h.Get("X-Content-Type-Options") != "nosniff" {
			t.Errorf("%s: %v", request, h)
		}
	}
	c.want(304, "GET /", "", "If-None-Match", c.want(200, "GET /", "").header.Get("ETag"))
}

func TestProfilesNeedTheOption(t *testing.T) {
	serve(t, newFake(), Options{}).want(404, "GET /debug/pprof/heap", "")
	c := serve(t, newFake(), Options{Pprof: true})
	c.want(200, "GET /debug/pprof/", "").has("heap")
	c.want(200, "GET /debug/pprof/goroutine?debug=1", "").has("TestProfilesNeedTheOption")
	c.want(200, "GET /debug/pprof/profile?seconds=1", "").has("\x1f\x8b")
	c.want(422, "GET /debug/pprof/profile?seconds=3600", "")
	c.want(404, "GET /debug/pprof/nothing", "")
	index := &http.Request{Method: http.MethodGet, URL: &url.URL{Path: "/debug/pprof/"}}
	if _, pattern := http.DefaultServeMux.Handler(index); pattern != "" {
		t.Errorf("http.DefaultServeMux serves %s", pattern)
	}
}
