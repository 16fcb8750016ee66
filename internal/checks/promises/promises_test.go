package promises

import (
	"bytes"
	"io/fs"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/enrichd/enrichd/internal/api/admin"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/command/fileschema"
)

func TestPromisedGoAPI(t *testing.T) {
	const file = "go.txtar"
	root := moduleRoot(t)
	dependOnSources(t, root)
	current := compiledPackages(root)
	if release := os.Getenv(snapshotVariable); release != "" {
		paths, err := publicPackages(root)
		must(t, err)
		snapshot, err := goSnapshot(current, paths)
		must(t, err)
		writeSnapshot(t, release, file, snapshot)
	}
	checkReleases(t, file, func(snapshot string) []string { return goBreaks(snapshot, current) })
}

// dependOnSources lists the module's folders, so that go test does not reuse a cached result once a file in them has
// changed. It sees what the test reads, but not what the go command reads for it.
func dependOnSources(t *testing.T, root string) {
	must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == root {
			return err
		}
		if entry.IsDir() && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		return nil
	}))
}

// The tests of package fileschema hold the schema to what package config reads.
func TestPromisedPipelineKeys(t *testing.T) {
	var jsonSchema bytes.Buffer
	must(t, fileschema.Write(&jsonSchema))
	current, err := pipelineKeys(jsonSchema.Bytes())
	must(t, err)
	Check(t, "pipeline.txt", current)
}

func TestPromisedRoutes(t *testing.T) {
	handler := adminHandler()
	current, err := routes(handler.(chi.Routes), get(t, handler, "/api/v1/openapi.json"))
	must(t, err)
	Check(t, "routes.txt", current)
}

func TestPromisedMetrics(t *testing.T) {
	current, err := metrics(get(t, adminHandler(), "/metrics"))
	must(t, err)
	Check(t, "metrics.txt", current)
}

func adminHandler() http.Handler {
	return admin.NewServer(fullPipeline{}, admin.Options{Pprof: true, Log: slog.Default()}).Handler
}

func get(t *testing.T, handler http.Handler, path string) string {
	t.Helper()
	reply := httptest.NewRecorder()
	handler.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "http://localhost"+path, nil))
	if reply.Code != http.StatusOK {
		t.Fatalf("GET %s: %d %s", path, reply.Code, reply.Body)
	}
	return reply.Body.String()
}

// A fullPipeline has one of everything in its status, and so exports every metric.
type fullPipeline struct{ admin.Pipeline }

func (fullPipeline) Status() status.Status {
	var s status.Status
	fill(reflect.ValueOf(&s).Elem())
	return s
}

// fill sets v, and all that is exported below it, to something other than zero.
func fill(v reflect.Value) {
	if !v.CanSet() {
		return
	}
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			fill(v.Field(i))
		}
	case reflect.Pointer:
		v.Set(filled(v.Type().Elem()).Addr())
	case reflect.Slice:
		v.Set(reflect.Append(v, filled(v.Type().Elem())))
	case reflect.Map:
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(filled(v.Type().Key()), filled(v.Type().Elem()))
	case reflect.String:
		v.SetString("x")
	case reflect.Bool:
		v.SetBool(true)
	default:
		if one := reflect.ValueOf(1); one.CanConvert(v.Type()) {
			v.Set(one.Convert(v.Type()))
		}
	}
}

func filled(t reflect.Type) reflect.Value {
	v := reflect.New(t).Elem()
	fill(v)
	return v
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
