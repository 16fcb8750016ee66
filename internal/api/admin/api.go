package admin

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"
	"github.com/go-chi/chi/v5"
)

const (
	apiRoot = "/api/v1"
	// handlerTimeout bounds the wait for a database.
	handlerTimeout = 10 * time.Second
)

// addAPI adds the routes and their OpenAPI document, which huma derives from the handlers' types.
func addAPI(router chi.Router, p Pipeline) {
	api := humachi.New(router, huma.Config{
		OpenAPI: &huma.OpenAPI{
			Info: &huma.Info{Title: "enrichd", Version: "1", Description: "Watch and steer a running pipeline."},
			Components: &huma.Components{SecuritySchemes: map[string]*huma.SecurityScheme{
				"token": {Type: "http", Scheme: "bearer", Description: "The setting admin.token, if there is one."},
			}},
			Security: []map[string][]string{{"token": {}}, {}},
		},
		Formats:                      huma.DefaultFormats,
		Transformers:                 []huma.Transformer{spellOutProblem},
		RejectUnknownQueryParameters: true,
	})
	addPipelineRoutes(api, p)
	addLookupRoutes(api, p)
	addJoinRoutes(api, p)
	addDeadLetterRoutes(api, p)
	addReplayRoute(api, p)

	document := sync.OnceValues(api.OpenAPI().MarshalJSON)
	route(api, "GET /openapi.json", "getOpenAPI", "This document",
		func(context.Context, *struct{}) (json.RawMessage, error) { return document() })
}

// A reply is a body, as huma takes it.
type reply[T any] struct{ Body T }

// route adds "METHOD /path" below apiRoot. The fields of In are the parameters, by huma's tags, and Body, which is
// a type that reads itself with fields and may be absent from a request. Out is the body of the reply.
func route[In, Out any](api huma.API, pattern, id, summary string, handle func(context.Context, *In) (Out, error)) {
	method, path, _ := strings.Cut(pattern, " ")
	op := huma.Operation{
		Method:           method,
		Path:             apiRoot + path,
		OperationID:      id,
		Summary:          summary,
		DefaultStatus:    http.StatusOK,
		SkipValidateBody: true, // huma would let nulls and keys in another case pass
	}
	if method != http.MethodGet {
		op.RequestBody = &huma.RequestBody{}
		defer func() { op.RequestBody.Required = false }() // Register sets it
	}
	huma.Register(api, op, func(ctx context.Context, in *In) (*reply[Out], error) {
		ctx, cancel := context.WithTimeout(ctx, handlerTimeout)
		defer cancel()
		out, err := handle(ctx, in)
		if err == nil {
			_, err = json.Marshal(out) // huma would meet a NaN only after it has sent 200
		}
		if err != nil {
			return nil, problemOf(err)
		}
		return &reply[Out]{out}, nil
	})
}

// list makes an empty slice read [] in JSON, and not null.
func list[T any](s []T) []T {
	if s == nil {
		return []T{}
	}
	return s
}

// object makes an empty map read {}.
func object[T any](m map[string]T) map[string]T {
	if m == nil {
		return map[string]T{}
	}
	return m
}
