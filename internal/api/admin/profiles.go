package admin

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"time"

	"github.com/go-chi/chi/v5"
)

// maxRecording is in seconds, and leaves time to send the result within the server's WriteTimeout.
const maxRecording = 50

// addProfiles serves what `go tool pprof` asks for. Importing net/http/pprof instead would also put
// the profiles, unguarded, on the http.DefaultServeMux of every program that embeds a pipeline.
func addProfiles(router chi.Router) {
	router.Get("/debug/pprof/", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintln(w, "profile?seconds=30\ntrace?seconds=30")
		for _, profile := range pprof.Profiles() {
			fmt.Fprintln(w, profile.Name())
		}
	})
	router.Get("/debug/pprof/profile", record(pprof.StartCPUProfile, pprof.StopCPUProfile))
	router.Get("/debug/pprof/trace", record(trace.Start, trace.Stop))
	router.Get("/debug/pprof/{name}", func(w http.ResponseWriter, r *http.Request) {
		profile := pprof.Lookup(chi.URLParam(r, "name"))
		if profile == nil {
			writeProblem(w, http.StatusNotFound, "there is no such profile; see /debug/pprof/")
			return
		}
		debug, _ := strconv.Atoi(r.URL.Query().Get("debug"))
		_ = profile.WriteTo(w, debug) // it fails only if the client has gone
	})
}

func record(start func(io.Writer) error, stop func()) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		seconds, err := strconv.Atoi(cmp.Or(r.URL.Query().Get("seconds"), "30"))
		if err != nil || seconds < 1 || seconds > maxRecording {
			detail := fmt.Sprintf("seconds: must be from 1 to %d", maxRecording)
			writeProblem(w, http.StatusUnprocessableEntity, detail)
			return
		}
		w.Header().Set("Content-Type", "application/octet-stream")
		if err := start(w); err != nil {
			writeProblem(w, http.StatusConflict, err.Error())
			return
		}
		defer stop()
		select {
		case <-time.After(time.Duration(seconds) * time.Second):
		case <-r.Context().Done():
		}
	}
}
