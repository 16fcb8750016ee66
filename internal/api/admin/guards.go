package admin

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/enrichd/enrichd/internal/api/listen"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

const maxBody = bytesize.MiB

// The dashboard shows the content of messages, which is untrusted. Trusted Types make any use of it as markup an error.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

func safeHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// sameOrigin keeps other sites' pages out. Unlike http.CrossOriginProtection, it covers GET too.
func sameOrigin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if isCrossOrigin(r) && !isLinkToDashboard(r) {
			writeProblem(w, http.StatusForbidden, "requests from another origin are refused")
			return
		}
		next.ServeHTTP(w, r)
	})
}

func isCrossOrigin(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	origin := r.Header.Get("Origin")
	switch {
	case site == "same-origin": // the browser's word holds also behind a proxy that rewrites Host
		return false
	case site != "" && site != "none":
		return true
	case origin == "":
		return false
	}
	u, err := url.Parse(origin)
	return err != nil || u.Host == "" || !strings.EqualFold(u.Host, r.Host)
}

func isLinkToDashboard(r *http.Request) bool {
	return r.Method == http.MethodGet && r.URL.Path == "/" && r.Header.Get("Sec-Fetch-Dest") == "document"
}

// loopbackHost stops DNS rebinding, by which a foreign page would share the server's origin.
func loopbackHost(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := (&url.URL{Host: r.Host}).Hostname()
		if !listen.IsLoopback(host) {
			writeProblem(w, http.StatusForbidden,
				"without a token the Host must be localhost or a loopback address; set admin.token")
			return
		}
		next.ServeHTTP(w, r)
	})
}

// needToken compares digests, so that the time taken does not tell even the token's length.
func needToken(token string) func(http.Handler) http.Handler {
	want := sha256.Sum256([]byte(token))
	return func(next http.Handler) http.Handler {
		if token == "" {
			return next
		}
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
			got := sha256.Sum256([]byte(strings.TrimLeft(given, " ")))
			if subtle.ConstantTimeCompare(got[:], want[:]) != 1 || !strings.EqualFold(scheme, "Bearer") {
				w.Header().Set("WWW-Authenticate", `Bearer realm="enrichd"`)
				writeProblem(w, http.StatusUnauthorized, "send admin.token in the header Authorization: Bearer TOKEN")
				return
			}
			next.ServeHTTP(w, r)
		})
	}
}

// boundBody reads the whole body before any handler acts, and marks it as JSON, which `curl -d` does not.
func boundBody(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
			writeProblem(w, http.StatusRequestEntityTooLarge, "the body is over "+bytesize.Format(maxBody))
			return
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			writeProblem(w, http.StatusRequestTimeout, "the body did not arrive in time")
			return
		}
		if err != nil {
			writeProblem(w, http.StatusBadRequest, "the body cannot be read: "+err.Error())
			return
		}
		r = r.Clone(r.Context())
		r.Body = io.NopCloser(bytes.NewReader(body))
		r.Header.Set("Content-Type", "application/json")
		next.ServeHTTP(w, r)
	})
}
