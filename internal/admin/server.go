// Package admin is the HTTP interface of a running pipeline.
package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/enrichd/enrichd/internal/status"
)

// A Pipeline is what the server shows. Its methods are called from many goroutines.
type Pipeline interface {
	Status() status.Status
}

// Options configure the server.
type Options struct {
	Token string // if set, all routes but the health checks need it
	Log   *slog.Logger
}

// NewServer returns a server whose requests are bounded in time.
func NewServer(p Pipeline, options Options) *http.Server {
	router := chi.NewRouter()
	router.Get("/healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	router.Get("/readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !p.Status().Ready {
			http.Error(w, "not ready", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ready")
	})
	router.With(needToken(options.Token)).Get("/metrics", metricsHandler(p).ServeHTTP)
	return &http.Server{
		Handler: router, ErrorLog: slog.NewLogLogger(options.Log.Handler(), slog.LevelWarn), MaxHeaderBytes: 64 << 10,
		ReadHeaderTimeout: 5 * time.Second, ReadTimeout: 15 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute,
	}
}

func needToken(token string) func(http.Handler) http.Handler {
	want := sha256.Sum256([]byte(token))
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			got := sha256.Sum256([]byte(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")))
			if token != "" && subtle.ConstantTimeCompare(got[:], want[:]) != 1 {
				http.Error(w, "this needs the bearer token", http.StatusUnauthorized)
				return
			}
			next.ServeHTTP(w, r)
		})
	}
}
