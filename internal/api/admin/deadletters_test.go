package admin

import (
	"context"
	"fmt"
	"reflect"
	"testing"

	"github.com/enrichd/enrichd/internal/api/status"
)

func TestDeadLettersArePaged(t *testing.T) {
	f := newFake()
	c := serve(t, f, Options{})
	c.want(200, "GET /api/v1/dead-letters", "").has(`{"dead_letters":[]}`)
	for i := range 8 {
		f.addLetter([]string{"no_match", "malformed"}[i%2], "{")
	}
	c.want(200, "GET /api/v1/dead-letters", "").
		has(`"value":{"encoding":"text","data":"{","size":1,"truncated":false}`, `"headers":{"trace":"abc"}`).
		lacks(`"key"`, "next_before")

	var pages [][]int64
	for before := ""; len(pages) < 5; {
		var page deadLetterPage
		c.want(200, "GET /api/v1/dead-letters?reason=no_match&limit=2"+before, "").into(&page)
		var ids []int64
		for _, l := range page.DeadLetters {
			ids = append(ids, l.ID)
		}
		pages = append(pages, ids)
		if page.NextBefore == 0 {
			break
		}
		before = fmt.Sprint("&before=", page.NextBefore)
	}
	if want := [][]int64{{7, 5}, {3, 1}}; !reflect.DeepEqual(pages, want) {
		t.Errorf("pages %v, want %v", pages, want)
	}
}

func TestHeadersThatAreLeftOutAreMarked(t *testing.T) {
	f := newFake()
	f.addLetter("no_match", "{}")
	c := serve(t, f, Options{})
	for headers, truncated := range map[string]bool{"": true, "{}": false} {
		f.with(func() { f.letters[0].Headers = headers })
		c.want(200, "GET /api/v1/dead-letters", "").has(fmt.Sprint(`"headers":{},"headers_truncated":`, truncated))
	}
}

func TestDeadLetterErrors(t *testing.T) {
	f := newFake()
	c := serve(t, f, Options{})
	for _, query := range []string{"reason=lost", "limit=0", "limit=201", "limit=many", "before=-1", "page=2"} {
		c.want(422, "GET /api/v1/dead-letters?"+query, "")
	}
	f.with(func() { f.err = context.DeadlineExceeded })
	c.want(503, "GET /api/v1/dead-letters", "").has("the warehouse did not answer")
	f.with(func() { f.err = status.ErrNotRunning })
	c.want(503, "GET /api/v1/dead-letters", "").lacks("warehouse")
}

func TestPayloadsAreTextOrBase64(t *testing.T) {
	for _, test := range []struct {
		data []byte
		size int64
		want *payload
	}{
		{nil, 0, nil},
		{[]byte{}, 0, &payload{"text", "", 0, false}},
		{[]byte("5 €"), 5, &payload{"text", "5 €", 5, false}},
		{[]byte("5 €"), 9, &payload{"text", "5 €", 9, true}},
		{[]byte("5 €")[:4], 5, &payload{"text", "5 ", 5, true}},
		{[]byte("5 €")[:4], 4, &payload{"base64", "NSDigg==", 4, false}},
		{[]byte{0, 0xff}, 9, &payload{"base64", "AP8=", 9, true}},
	} {
		if got := payloadOf(test.data, test.size); !reflect.DeepEqual(got, test.want) {
			t.Errorf("%q of %d bytes: %+v, want %+v", test.data, test.size, got, test.want)
		}
	}
}
