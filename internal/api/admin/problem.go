package admin

import (
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"runtime/debug"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/enrichd/enrichd/internal/api/status"
)

// writeProblem answers in the form of RFC 9457, as the API's routes do.
func writeProblem(w http.ResponseWriter, code int, detail string) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(huma.NewError(code, detail)) // it fails only if the client has gone
}

// problemOf gives an error its status code.
func problemOf(err error) error {
	if problem, ok := errors.AsType[huma.StatusError](err); ok {
		return problem
	}
	code := http.StatusInternalServerError
	switch {
	case errors.Is(err, status.ErrNotFound):
		code = http.StatusNotFound
	case errors.Is(err, status.ErrNotRunning):
		code = http.StatusServiceUnavailable
	case errors.As(err, new(status.Invalid)):
		code = http.StatusUnprocessableEntity
	}
	return huma.NewError(code, err.Error())
}

// spellOutProblem replaces huma's "validation failed" by the errors themselves, and does not echo the request.
func spellOutProblem(_ huma.Context, _ string, reply any) (any, error) {
	problem, ok := reply.(*huma.ErrorModel)
	if !ok || len(problem.Errors) == 0 {
		return reply, nil
	}
	var messages []string
	for _, detail := range problem.Errors {
		if name, ok := strings.CutPrefix(detail.Location, "query."); ok {
			detail.Message = name + ": " + detail.Message
		}
		messages = append(messages, detail.Message)
	}
	return huma.NewError(problem.Status, strings.Join(messages, "; ")), nil
}

func recoverPanics(log *slog.Logger) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			defer func() {
				if cause := recover(); cause != nil {
					log.Error("an HTTP handler failed", "path", r.URL.Path, "panic", cause, "stack", string(debug.Stack()))
					writeProblem(w, http.StatusInternalServerError, "an internal error; see the log")
				}
			}()
			next.ServeHTTP(w, r)
		})
	}
}
