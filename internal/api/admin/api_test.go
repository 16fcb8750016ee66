package admin

import (
	"errors"
	"fmt"
	"math"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/api/status"
)

const product = "/api/v1/lookups/product"

func TestStatusAndHistory(t *testing.T) {
	f := newFake()
	c := serve(t, f, Options{})
	c.want(200, "GET /api/v1/status", "").
		has(`"rate":90000`, `"bottleneck":"commit"`, `"pinned":[]`).
		lacks("$schema", "null")
	c.want(200, "GET /api/v1/status", "", "Accept", "text/html").has(`"name":"sales"`)
	c.want(200, "GET /api/v1/history", "").has(`{"points":[{"at":`, `"rate":80000`)
	c.want(200, "GET /readyz", "")

	f.with(func() { f.status = status.Status{Outages: []string{"Kafka: broker-7 is down"}} })
	c.want(200, "GET /api/v1/status", "").has("broker-7").lacks("null")
	c.want(503, "GET /readyz", "").lacks("broker-7")
	c.want(200, "GET /healthz", "")
	c.want(200, "HEAD /healthz", "")

	f.with(func() { f.status.Rate = math.NaN() })
	c.want(500, "GET /api/v1/status", "")
}

func TestPinAndFree(t *testing.T) {
	c := serve(t, newFake(), Options{})
	const pinAll = `{"hot_bytes":0,"waiting_bytes":"16MiB","probe":"range","probe_rows":1000000}`
	c.want(200, "PATCH "+product+"/tuning", pinAll, "Content-Type", "application/x-www-form-urlencoded").
		has(`"hot_bytes":0,"waiting_bytes":16777216,"probe":"range","probe_rows":1000000`).
		has(`["hot_bytes","waiting_bytes","probe","probe_rows"]`)
	c.want(200, "PATCH "+product+"/tuning", `{"hot_bytes":"auto","waiting_bytes":1024,"probe":"auto"}`)
	c.want(200, "GET "+product+"/tuning", "").
		has(`"pinned":["probe_rows","waiting_bytes"]`, `"waiting_bytes":1024,`, "predicted_rate", "measured_rate")
}

func TestBadEditsChangeNothing(t *testing.T) {
	f := newFake()
	c := serve(t, f, Options{})
	before := f.Status()
	const keys = "hot_bytes, probe, probe_rows, waiting_bytes"
	for body, detail := range map[string]string{
		`{"probe":"range","rows":5}`:         `unknown key \"rows\"; this route takes ` + keys,
		`{"Probe":"range"}`:                  "unknown key",
		`{"probe":"range","hot_bytes":null}`: "hot_bytes: must be",
		`{"probe":null}`:                     "probe: must be keys, range or auto",
		`{"probe":"scan","probe_rows":0}`:    "or auto; probe_rows: must be",
		`{"probe_rows":1000001}`:             "from 1 to 1000000",
		`{"probe_rows":"500"}`:               "probe_rows: must be",
		`{"probe_rows":1.5}`:                 "probe_rows: must be",
		`{"hot_bytes":-1}`:                   "at least 0B",
		`{"hot_bytes":"lots"}`:               "not a size",
		`{"hot_bytes":[1]}`:                  "hot_bytes: must be",
		`{"hot_bytes":99999999999999999999}`: "hot_bytes: must be",
		`{"waiting_bytes":"1023B"}`:          "at least 1KiB",
		`null`:                               "must be a JSON object",
		`[]`:                                 "must be a JSON object",
		`{"probe":"range"`:                   "end of JSON",
		`{"probe":"range"} {}`:               "after top-level value",
	} {
		c.want(422, "PATCH "+product+"/tuning", body).has(detail)
		c.want(422, "POST "+product+"/predict", body).has(detail)
	}
	c.want(422, "POST /api/v1/pause", `{"for":"1m"}`).has("this route takes none")
	c.want(422, "PATCH "+product+"/tuning?probe=range", "").has("probe: unknown query parameter")
	if after := f.Status(); !reflect.DeepEqual(after, before) {
		t.Errorf("the status became %+v", after)
	}
}

func TestPredictionsApplyNothing(t *testing.T) {
	c := serve(t, newFake(), Options{})
	c.want(200, "POST "+product+"/predict", `{"hot_bytes":"1KiB"}`).has(`"hot_bytes":1024,`, `"predicted_rate":123000`)
	c.want(200, "POST "+product+"/predict", "", "Content-Type", "application/json").has(`"hot_bytes":33554432,`)
	c.want(200, "GET "+product+"/curve", "").has(`"predicted_rate":40000`)
	c.want(200, "GET "+product+"/tuning", "").has(`"pinned":[]`)
}

func TestCommands(t *testing.T) {
	f := newFake()
	c := serve(t, f, Options{})
	c.want(200, "POST /api/v1/pause", "", "Content-Type", "application/json").has(`{"paused":true}`)
	c.want(200, "GET /api/v1/status", "").has(`"paused":true`)
	c.want(200, "POST /api/v1/resume", "{}").has(`{"paused":false}`)
	c.want(200, "GET /api/v1/status", "").has(`"paused":false`)
	c.want(200, "POST "+product+"/invalidate", "")
	f.with(func() {
		if f.invalidated != 1 {
			t.Errorf("invalidated %d times", f.invalidated)
		}
	})
}

func TestErrorsHaveTheirStatus(t *testing.T) {
	f := newFake()
	c := serve(t, f, Options{})
	c.want(404, "GET /api/v1/nothing", "")
	c.want(404, "GET /static/nothing.js", "")
	if allow := c.want(405, "DELETE "+product+"/tuning", "").header.Get("Allow"); allow != "GET, PATCH" {
		t.Errorf("Allow: %s", allow)
	}
	routes := []string{"GET %s/tuning", "PATCH %s/tuning", "POST %s/predict", "GET %s/curve", "POST %s/invalidate"}
	for _, route := range routes {
		c.want(404, fmt.Sprintf(route, "/api/v1/lookups/nothing"), "").has("lookup nothing")
	}
	for code, err := range map[int]error{
		503: status.ErrNotRunning,
		422: status.Invalid("over the memory"),
		500: errors.New("broken"),
	} {
		f.with(func() { f.err = fmt.Errorf("product: %w", err) })
		for _, route := range routes {
			c.want(code, fmt.Sprintf(route, product), "").has(err.Error())
		}
	}
}

func TestEveryRouteIsDocumented(t *testing.T) {
	c := serve(t, newFake(), Options{})
	manual, err := os.ReadFile("../../../docs/http.md")
	if err != nil {
		t.Fatal(err)
	}
	var document struct {
		Paths map[string]map[string]struct{ Responses map[string]any }
	}
	reply := c.want(200, "GET /api/v1/openapi.json", "").
		has(`"openapi":"3.1.0"`, `"maximum":1000000`, `"no_match"`, `"scheme":"bearer"`)
	reply.lacks("$schema")
	reply.into(&document)
	seen := 0
	c.eachRoute(func(method, path string) {
		if !strings.HasPrefix(path, apiRoot) {
			return
		}
		seen++
		if document.Paths[path][strings.ToLower(method)].Responses["200"] == nil {
			t.Errorf("%s %s is not in the OpenAPI document", method, path)
		}
		if !strings.Contains(string(manual), "`"+method+" "+path+"`") {
			t.Errorf("%s %s is not in docs/http.md", method, path)
		}
	})
	if seen == 0 {
		t.Fatal("the API has no routes")
	}
}
