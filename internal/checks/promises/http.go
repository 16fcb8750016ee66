package promises

import (
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// An openAPI is the part of an OpenAPI document that makes promises.
type openAPI struct {
	Paths      map[string]map[string]operation // by path, and then by method
	Components struct{ Schemas map[string]*schema }
}

type operation struct {
	Parameters []struct {
		Name, In string
		Required bool
		Schema   *schema
	}
	RequestBody body
	Responses   map[string]body // by status, with "default" for errors
}

type body struct {
	Required bool
	Content  map[string]struct{ Schema *schema } // by media type
}

// routes describes the routes of a router, with the parameters and JSON fields of those in its OpenAPI document.
func routes(router chi.Routes, document string) (Surface, error) {
	var api openAPI
	if err := json.Unmarshal([]byte(document), &api); err != nil {
		return nil, err
	}
	s := Surface{}
	err := chi.Walk(router, func(method, path string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		if strings.HasPrefix(path, "/static/") {
			return nil // only the dashboard's own page asks for these files
		}
		s.addRoute(method+" "+path, api.Paths[path][strings.ToLower(method)], api.Components.Schemas)
		return nil
	})
	return s, err
}

func (s Surface) addRoute(route string, op operation, definitions map[string]*schema) {
	input := schemaWalk{surface: s, definitions: definitions, describe: describeInput}
	output := schemaWalk{surface: s, definitions: definitions, describe: describeOutput}

	s.add(route)
	for _, parameter := range op.Parameters {
		name := parameter.In + "." + parameter.Name
		input.visit(route+" "+name, parameter.Schema)
		if parameter.Required {
			s.add(route, "requires "+name)
		}
	}
	if op.RequestBody.Required {
		s.add(route, "requires a body")
	}
	for _, content := range op.RequestBody.Content {
		input.visit(route+" request", content.Schema)
	}
	for status, response := range op.Responses {
		item := route + " reply"
		if status == "default" {
			item = "error reply" // the same for all routes
		}
		for mediaType, content := range response.Content {
			s.add(route, "replies "+status+" "+mediaType)
			output.visit(item, content.Schema)
		}
	}
}

// metrics describes enrichd's own metrics in a scrape. The labels are one fact: another label would split a series
// into several, and so change the results of queries.
func metrics(scrape string) (Surface, error) {
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(scrape))
	if err != nil {
		return nil, err
	}
	s := Surface{}
	for name, family := range families {
		if !strings.HasPrefix(name, "enrichd_") {
			continue
		}
		labels := map[string]bool{}
		for _, metric := range family.GetMetric() {
			for _, label := range metric.GetLabel() {
				labels[label.GetName()] = true
			}
		}
		s.add(name, "type "+strings.ToLower(family.GetType().String()))
		s.add(name, "labels "+strings.Join(slices.Sorted(maps.Keys(labels)), ", "))
	}
	return s, nil
}
