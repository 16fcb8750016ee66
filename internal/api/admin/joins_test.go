package admin

import (
	"reflect"
	"testing"

	"github.com/enrichd/enrichd/internal/api/status"
)

const joinTuning = "/api/v1/joins/tuning"

func TestTuneJoins(t *testing.T) {
	c := serve(t, newFake().withJoins(), Options{})
	c.want(200, "GET "+joinTuning, "").
		has(`"flush_policy":"adaptive-global","flush_at":"90%","flush_size":"5%"`, `"name":"payment","state":"blocked"`)
	c.want(200, "PATCH "+joinTuning, `{"flush_at":"62.5%","flush_size":0.1}`).
		has(`"adaptive-global","flush_at":"62.5%","flush_size":"10%"`)
	c.want(200, "PATCH "+joinTuning, `{"flush_policy":"productivity","flush_at":"0.8"}`)
	c.want(200, "PATCH "+joinTuning, "").has(`"productivity","flush_at":"80%","flush_size":"10%"`)
}

func TestBadJoinEditsChangeNothing(t *testing.T) {
	f := newFake().withJoins()
	c := serve(t, f, Options{})
	before := f.Status()
	const share = ": must be a share from 1% to 100%"
	const policies = "adaptive-global, early-flush, productivity"
	for body, detail := range map[string]string{
		`{"flush_policy":"early-flush","flush_at":90}`: "flush_at" + share,
		`{"flush_at":"50%","flush_policy":"auto"}`:     "flush_policy: must be one of " + policies,
		`{"flush_policy":""}`:                          "flush_policy: must be",
		`{"flush_size":0}`:                             "flush_size" + share,
		`{"flush_size":null}`:                          "flush_size" + share,
		`{"flush_at":"NaN"}`:                           "flush_at" + share,
		`{"max_delay":"1s"}`:                           "this route takes flush_at, flush_policy, flush_size",
	} {
		c.want(422, "PATCH "+joinTuning, body).has(detail)
	}
	if after := f.Status(); !reflect.DeepEqual(after, before) {
		t.Errorf("the joins became %+v", after.Joins)
	}
}

func TestJoinsThatAreNotThere(t *testing.T) {
	f := newFake()
	c := serve(t, f, Options{})
	c.want(404, "GET "+joinTuning, "")
	c.want(404, "PATCH "+joinTuning, `{"flush_at":"50%"}`)
	c.want(200, "GET /metrics", "").
		has("\n" + `enrichd_join_spilled_bytes_total{pipeline="sales"} 0` + "\n").
		lacks("enrichd_join_tasks")

	f.with(func() { f.status.Joins = &status.Joins{} }) // standing by
	c.want(200, "GET "+joinTuning, "").has(`"operators":[]`)
	c.want(200, "GET /api/v1/status", "").has(`"tasks":0`).lacks("null")
}
