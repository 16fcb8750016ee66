package admin

import (
	"context"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/api/status"
)

const replay = "POST /api/v1/dead-letters/replay"

func TestReplay(t *testing.T) {
	f := newFake()
	for _, reason := range []string{"no_match", "no_match", "no_match", "rejected", "rejected", "late"} {
		f.addLetter(reason, "{}")
	}
	c := serve(t, f, Options{})
	c.want(200, replay, `{"reason":"no_match","ids":[1,4]}`).has(`{"replayed":1,"skipped":0}`)
	c.want(200, replay, `{"ids":[`+strings.Repeat("1,", maxReplayIDs-1)+`4]}`).has(`{"replayed":1,"skipped":0}`)
	c.want(200, replay, `{"reason":"no_match"}`).has(`{"replayed":2,"skipped":0}`)
	c.want(200, replay, "").has(`{"replayed":1,"skipped":1}`)
	c.want(200, replay, "{}").has(`{"replayed":0,"skipped":1}`)
	c.want(200, "GET /api/v1/status", "").has(`"waiting":5`)
	c.want(200, "GET /metrics", "").has("\n" + `enrichd_waiting_records{pipeline="sales"} 5` + "\n")
}

func TestAReplaySaysWhatIsLeft(t *testing.T) {
	f := newFake()
	f.replayStep = 2
	for _, reason := range []string{"late", "no_match", "no_match"} {
		f.addLetter(reason, "{}")
	}
	c := serve(t, f, Options{})
	c.want(200, replay, "").has(`{"replayed":1,"skipped":1,"next":{"after":2,"before":4}}`)
	c.want(200, replay, `{"after":2,"before":3}`).has(`{"replayed":0,"skipped":0}`)
	c.want(200, replay, `{"after":2,"before":4}`).has(`{"replayed":1,"skipped":0}`)
}

func TestABadReplayIsNotTakenForAll(t *testing.T) {
	f := newFake()
	f.addLetter("no_match", "{}")
	c := serve(t, f, Options{})
	for body, detail := range map[string]string{
		`{"ids":[]}`:        "ids: must be a list of 1 to 10000 ids",
		`{"ids":null}`:      "ids: must be a list",
		`{"ids":1}`:         "ids: must be a list",
		`{"ids":[1,"2"]}`:   "ids: item 2 must be a whole number",
		`{"ids":[0]}`:       "ids: item 1 must be",
		`{"id":1}`:          "this route takes after, before, ids, reason",
		`{"before":0}`:      "before: must be a whole number from 1 up",
		`{"after":"1"}`:     "after: must be a whole number",
		`{"reason":""}`:     "reason: must be one of malformed,",
		`{"reason":null}`:   "reason: must be one of",
		`{"reason":"lost"}`: "reason: must be one of",
		`null`:              "must be a JSON object",
		`{"ids":[` + strings.Repeat("1,", maxReplayIDs) + `1]}`: "ids: must be a list of 1 to 10000 ids",
	} {
		c.want(422, replay, body).has(detail)
	}
	c.want(422, replay+"?reason=late", "").has("reason: unknown query parameter")
	if waiting := f.Status().Waiting; waiting != 0 {
		t.Errorf("%d were replayed", waiting)
	}

	f.with(func() { f.err = context.DeadlineExceeded })
	c.want(503, replay, "").has("the warehouse did not answer")
	f.with(func() { f.err = status.ErrNotRunning })
	c.want(503, replay, "").has("starting")
}
