// Package admin is the HTTP interface of a running pipeline: the API, the metrics and the dashboard.
//
// A request passes the guards in this order: its Host and origin (403), its token (401), the size of its body (413).
// Only the health checks and the dashboard's files, which hold nothing of the pipeline, need no token.
package admin

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/enrichd/enrichd/internal/api/status"
)

// A Pipeline is what the server shows and steers. Its methods are called from many goroutines.
// Their errors may be status.ErrNotFound, status.ErrNotRunning or a status.Invalid.
type Pipeline interface {
	Status() status.Status
	// History returns a point for each second of the last ten minutes, oldest first.
	History() []status.Point
	Pause(paused bool)
	// AcceptDeadLetters exempts the records that the topics hold now from `dead_letters.pause_at`.
	AcceptDeadLetters(ctx context.Context) error

	// Tune changes a lookup's pins, and returns the settings that are then in force. With no edits it only reads.
	Tune(lookup string, edits status.Edits) (status.Tuning, error)
	// Predict applies nothing. A setting that is not given stays as it is, and the model chooses one that is auto.
	Predict(lookup string, edits status.Edits) (status.Prediction, error)
	// Curve returns, for each kind of probe, the best that the model expects as the lookup's memory moves from
	// H_S to H_R.
	Curve(lookup string) ([]status.Prediction, error)
	Invalidate(lookup string) error

	// TuneJoins changes the stream joins' settings, and returns those then in force. With no edits it only reads.
	TuneJoins(edits status.JoinEdits) (status.JoinTuning, error)

	DeadLetters(ctx context.Context, query status.DeadLetterQuery) ([]status.DeadLetter, error)
	// Replay moves dead letters to the waiting records in one transaction.
	// The owners of their partitions then run them again.
	Replay(ctx context.Context, query status.ReplayQuery) (status.Replayed, error)
}

// Options configure the server.
type Options struct {
	Token string // if set, all routes but the health checks need it
	Pprof bool   // serve /debug/pprof
	Log   *slog.Logger
}

// NewServer returns a server whose requests are bounded in time.
func NewServer(p Pipeline, options Options) *http.Server {
	log := slog.NewLogLogger(options.Log.Handler(), slog.LevelWarn)
	router := chi.NewRouter()
	router.Use(recoverPanics(options.Log), safeHeaders, sameOrigin)
	if options.Token == "" {
		router.Use(loopbackHost)
	}
	addHealth(router, p)
	addDashboard(router, options.Token != "")

	guarded := router.With(needToken(options.Token), boundBody)
	addAPI(guarded, p)
	guarded.Get("/metrics", metricsHandler(p, log).ServeHTTP)
	if options.Pprof {
		addProfiles(guarded)
	}
	guarded.NotFound(func(w http.ResponseWriter, _ *http.Request) {
		writeProblem(w, http.StatusNotFound, "there is no such route; see "+apiRoot+"/openapi.json")
	})
	guarded.MethodNotAllowed(refuseMethod(router))

	return &http.Server{
		Handler:           router,
		ErrorLog:          log,
		MaxHeaderBytes:    64 << 10,
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       15 * time.Second,
		WriteTimeout:      time.Minute,
		IdleTimeout:       2 * time.Minute,
	}
}

func addHealth(router chi.Router, p Pipeline) {
	getOrHead(router, "/healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	getOrHead(router, "/readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !p.Status().Ready {
			// The outages name hosts, and this route needs no token.
			writeProblem(w, http.StatusServiceUnavailable, "not ready; "+apiRoot+"/status lists the outages")
			return
		}
		fmt.Fprintln(w, "ready")
	})
}

func getOrHead(router chi.Router, path string, handler http.HandlerFunc) {
	router.Get(path, handler)
	router.Head(path, handler)
}

func refuseMethod(routes chi.Routes) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var allowed []string
		for _, method := range []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPatch} {
			if routes.Match(chi.NewRouteContext(), method, r.URL.Path) {
				allowed = append(allowed, method)
			}
		}
		w.Header().Set("Allow", strings.Join(allowed, ", "))
		writeProblem(w, http.StatusMethodNotAllowed, "this route does not take "+r.Method)
	}
}
