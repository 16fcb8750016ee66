package promises

import (
	"fmt"
	"go/types"
	"net/http"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"
	"github.com/spf13/cobra"
)

// An edit changes the text that a release is described from.
type edit struct {
	name     string
	from, to string
	want     string // a part of the messages, or "" if the edit keeps the promises
}

// testEdits gives compare the released text with each edit in turn.
func testEdits(t *testing.T, released string, edits []edit, compare func(t *testing.T, edited string) []string) {
	for _, e := range append(edits, edit{name: "no change"}) {
		t.Run(e.name, func(t *testing.T) {
			if !strings.Contains(released, e.from) {
				t.Fatalf("there is no %q to edit", e.from)
			}
			wantBreak(t, compare(t, strings.ReplaceAll(released, e.from, e.to)), e.want)
		})
	}
}

// testSurfaceEdits is testEdits for a text that describe turns into a Surface.
func testSurfaceEdits(t *testing.T, released string, edits []edit, describe func(string) (Surface, error)) {
	before, err := describe(released)
	must(t, err)
	testEdits(t, released, edits, func(t *testing.T, edited string) []string {
		after, err := describe(edited)
		must(t, err)
		return breaks(parseSurface(before.String()), after)
	})
}

func wantBreak(t *testing.T, messages []string, want string) {
	t.Helper()
	got := strings.Join(messages, "\n")
	if want == "" && got != "" {
		t.Errorf("got %q, want no break", got)
	}
	if !strings.Contains(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// sources imports packages from their source, by import path.
type sources map[string]string

func (s sources) Import(path string) (*types.Package, error) {
	source, ok := s[path]
	if !ok {
		return nil, fmt.Errorf("there is no package %s", path)
	}
	return typeCheck(path, []byte(source), s)
}

func TestBreaksOfTheGoAPI(t *testing.T) {
	const released = `package join
		import "clock"
		const Share, Whole = 0.9, 2.0
		const Keys Kind = "keys"
		var ErrLate error
		type Kind string
		type Mode = Kind
		type Master interface{ Probe(keys ...string) error }
		type Limits struct{ Age clock.Duration; seen int }
		type Join[T any] struct{ Limits; queue []T }
		func New[T any](m Master) *Join[T] { return nil }
		func (j *Join[T]) Add(tuple T) {}
		func (l Limits) Valid() bool { return true }`
	packages := func(source string) sources {
		return sources{"join": source, "clock": "package clock; type Duration int64"}
	}
	snapshot, err := goSnapshot(packages(released), []string{"join"})
	must(t, err)

	testEdits(t, released, []edit{
		{"a new name", "var ErrLate", "var ErrEarly, ErrLate", ""},
		{"a new field", "seen int", "seen, Rows int", ""},
		{"an unexported field renamed", "queue", "tuples", ""},
		{"a variable removed", "var ErrLate error", "", "join.ErrLate: removed"},
		{"a method removed", "Add(", "add(", "Add: removed"},
		{"a field removed", "Age clock", "age clock", "join.Limits.Age: removed"},
		{"a parameter changed", "m Master", "m Master, n int", "join.New: changed"},
		{"a constant changed", `"keys"`, `"set"`, "join.Keys: value changed"},
		{"a larger interface", "error }", "error; Close() }", "join.Master.Close: added"},
		{"a struct no longer comparable", "seen int", "seen []int", "old is comparable, new is not"},
	}, func(_ *testing.T, edited string) []string { return goBreaks(snapshot, packages(edited)) })

	wantBreak(t, goBreaks(snapshot, sources{}), "join cannot be imported")
}

func TestAStubThatLosesPartOfTheAPIIsRefused(t *testing.T) {
	const source = "package join; type limits struct{ Rows int }; type Join struct{ limits }"
	if _, err := goSnapshot(sources{"join": source}, []string{"join"}); err == nil {
		t.Error("got a snapshot without the promoted field Join.Rows")
	}
}

func TestBreaksOfCommands(t *testing.T) {
	type flags func(run *cobra.Command)
	tree := func(name string, addFlags flags) Surface {
		root := &cobra.Command{Use: "app"}
		sub := &cobra.Command{Use: name}
		root.AddCommand(sub)
		addFlags(sub)
		return Commands(root)
	}
	rows := func(c *cobra.Command) { c.Flags().IntP("rows", "n", 20, "") }
	released := parseSurface(tree("run", rows).String())

	wantBreak(t, breaks(released, tree("start", rows)), "app run is gone")
	for name, test := range map[string]struct {
		flags flags
		want  string
	}{
		"no change": {rows, ""},
		"a new flag": {func(c *cobra.Command) {
			rows(c)
			c.Flags().Bool("fast", false, "")
		}, ""},
		"a flag moved to the root": {func(c *cobra.Command) { c.Root().PersistentFlags().IntP("rows", "n", 20, "") }, ""},
		"a flag removed":           {func(*cobra.Command) {}, "app run --rows is gone"},
		"a shorthand removed":      {func(c *cobra.Command) { c.Flags().Int("rows", 20, "") }, "had [shorthand -n]"},
		"a type changed":           {func(c *cobra.Command) { c.Flags().UintP("rows", "n", 20, "") }, "had [type int]"},
		"a default changed":        {func(c *cobra.Command) { c.Flags().IntP("rows", "n", 5, "") }, `had [default "20"]`},
		"a flag newly required": {func(c *cobra.Command) {
			rows(c)
			must(t, c.MarkFlagRequired("rows"))
		}, "app run now requires --rows"},
	} {
		t.Run(name, func(t *testing.T) { wantBreak(t, breaks(released, tree("run", test.flags)), test.want) })
	}
}

func TestBreaksOfPipelineKeys(t *testing.T) {
	const released = `{
		"definitions": {"variable": {"type": "string", "pattern": "^[$]"}},
		"else": {"required": ["name"]},
		"oneOf": [{"required": ["table"]}, {"required": ["topic"]}],
		"properties": {
			"name": {"type": "string"},
			"wait": {"type": "string", "pattern": "^[0-9]+(ms|s)$"},
			"rows": {"type": "integer", "minimum": 1, "maximum": 256},
			"columns": {"additionalProperties": {"type": "boolean"}},
			"streams": {"items": {"properties": {
				"format": {"default": "json", "anyOf": [{"enum": ["json", "avro"]}, {"$ref": "#/definitions/variable"}]}
			}}}
		}}`
	const mapping = `{"properties": {"of": {}}, "required": ["of"]}`
	testSurfaceEdits(t, released, []edit{
		{"a new key", `"name": {`, `"filter": {}, "name": {`, ""},
		{"a new section with a required key", `"name": {`, `"sort": ` + mapping + `, "name": {`, ""},
		{"a new form with a required key", `"anyOf": [`, `"anyOf": [` + mapping + `,`, ""},
		{"a new alternative to a required key", `"oneOf": [`, `"oneOf": [{"required": ["file"]},`, ""},
		{"a new value", `"avro"`, `"avro", "csv"`, ""},
		{"a new type", `"integer"`, `["integer", "null"]`, ""},
		{"a wider pattern", `ms|s`, `ms|s|w`, ""},
		{"a wider bound", `256`, `1024`, ""},
		{"a key no longer required", `["name"]`, `[]`, ""},
		{"a key removed", `"format"`, `"encoding"`, "pipeline.streams[].format is gone"},
		{"a value removed", `, "avro"`, ``, `had [value "avro"]`},
		{"a type changed", `"boolean"`, `"number"`, "pipeline.columns.* had [type boolean]"},
		{"any text no longer taken", `"string"}`, `"string", "enum": ["a"]}`, "pipeline.name had [type string]"},
		{"a default changed", `"default": "json"`, `"default": "avro"`, `had [default "json"]`},
		{"a narrower pattern", `ms|s`, `s`, "had [takes 500ms]"},
		{"a narrower definition", `^[$]`, `^$`, "had [takes ${NAME}]"},
		{"a lower maximum", `256`, `64`, "had [maximum 256]"},
		{"a higher minimum", `"minimum": 1`, `"minimum": 2`, "had [minimum 1]"},
		{"a key newly required", `["name"]`, `["name", "owner"]`, "pipeline{} now requires owner"},
		{"an alternative that requires more", `["topic"]`, `["topic", "key"]`, "had [complete with topic]"},
	}, func(text string) (Surface, error) { return pipelineKeys([]byte(text)) })
}

func TestBreaksOfRoutes(t *testing.T) {
	// The first line has the routes, and the rest is the OpenAPI document.
	const released = `GET /healthz,POST /replay
		{"paths": {"/replay": {"post": {
			"parameters": [{"name": "limit", "in": "query", "schema": {"type": "integer"}}],
			"requestBody": {"content": {"application/json": {"schema": {"properties": {"ids": {"type": "array"}}}}}},
			"responses": {"200": {"content": {"application/json": {"schema": {"$ref": "#/components/schemas/Done"}}}}}
		}}},
		"components": {"schemas": {"Done": {"required": ["count"], "properties": {"count": {"type": "number"}}}}}}`
	describe := func(text string) (Surface, error) {
		patterns, document, _ := strings.Cut(text, "\n")
		router := chi.NewRouter()
		for pattern := range strings.SplitSeq(patterns, ",") {
			method, path, _ := strings.Cut(pattern, " ")
			router.Method(method, path, http.NotFoundHandler())
		}
		return routes(router, document)
	}
	testSurfaceEdits(t, released, []edit{
		{"a new route", `GET /healthz`, `GET /healthz,GET /readyz`, ""},
		{"new fields", `"properties": {`, `"properties": {"more": {}, `, ""},
		{"a new field in every reply", `["count"]`, `["count", "more"]`, ""},
		{"a Go type renamed", `Done`, `Replayed`, ""},
		{"a route removed", `GET /healthz,`, ``, "GET /healthz is gone"},
		{"a method changed", `POST`, `PUT`, "POST /replay is gone"},
		{"a status changed", `"200"`, `"202"`, "had [replies 200 application/json]"},
		{"a parameter removed", `"limit"`, `"most"`, "POST /replay query.limit is gone"},
		{"a parameter changed", `"integer"`, `"boolean"`, "query.limit had [type integer]"},
		{"a parameter newly required", `"in":`, `"required": true, "in":`, "now requires query.limit"},
		{"a body newly required", `"requestBody": {`, `"requestBody": {"required": true, `, "now requires a body"},
		{"a request's field removed", `"ids"`, `"keys"`, "POST /replay request.ids is gone"},
		{"a request's field newly required", `{"properties"`, `{"required": ["ids"], "properties"`, "now requires ids"},
		{"a reply's field removed", `"count"`, `"total"`, "POST /replay reply.count is gone"},
		{"a reply's field may be null", `"number"`, `["number", "null"]`, "reply.count had [type number]"},
		{"a reply's field may be absent", `["count"]`, `[]`, "reply.count had [always present]"},
	}, describe)
}

func TestBreaksOfMetrics(t *testing.T) {
	const released = "# TYPE enrichd_rows counter\nenrichd_rows{pipeline=\"p\",stage=\"s\"} 1\ngo_threads 4\n"
	testSurfaceEdits(t, released, []edit{
		{"a new metric", "go_threads", "enrichd_threads", ""},
		{"a metric removed", "enrichd_rows", "enrichd_lines", "enrichd_rows is gone"},
		{"a type changed", "counter", "gauge", "had [type counter]"},
		{"a label removed", `,stage="s"`, "", "had [labels pipeline, stage]"},
		{"a label added", `stage="s"`, `stage="s",task="0"`, "had [labels pipeline, stage]"},
	}, metrics)
}
