package admin

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"time"
	"unicode/utf8"

	"github.com/danielgtaylor/huma/v2"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/data/deadletter"
)

type reason string

func (reason) Schema(huma.Registry) *huma.Schema { return enumSchema(deadletter.Reasons) }

type deadLetterRequest struct {
	Reason reason `query:"reason"`
	Limit  int    `query:"limit" default:"50" minimum:"1" maximum:"200"`
	Before int64  `query:"before" minimum:"1" doc:"Only smaller ids: next_before of the previous page."`
}

type deadLetterPage struct {
	DeadLetters []deadLetter `json:"dead_letters" doc:"Newest first."`
	NextBefore  int64        `json:"next_before,omitempty" doc:"Absent on the last page."`
}

type deadLetter struct {
	ID               int64           `json:"id"`
	Stream           string          `json:"stream"`
	Topic            string          `json:"topic"`
	Partition        int32           `json:"partition"`
	Offset           int64           `json:"offset"`
	Key              *payload        `json:"key,omitempty" doc:"Absent if the message has none."`
	Value            *payload        `json:"value,omitempty" doc:"Absent for a tombstone."`
	Headers          json.RawMessage `json:"headers" doc:"An object."`
	HeadersTruncated bool            `json:"headers_truncated" doc:"The headers are over 4 KiB as JSON, and left out. They are in the table enrichd.dead_letters."` //nolint:lll // a tag cannot be wrapped
	Reason           reason          `json:"reason"`
	Detail           string          `json:"detail"`
	CreatedAt        time.Time       `json:"created_at"`
}

// A payload is a message's key or value.
type payload struct {
	Encoding  string `json:"encoding" enum:"text,base64" doc:"Text if the bytes are UTF-8."`
	Data      string `json:"data"`
	Size      int64  `json:"size" doc:"Of the whole, in bytes."`
	Truncated bool   `json:"truncated" doc:"The whole is in the table enrichd.dead_letters."`
}

func addDeadLetterRoutes(api huma.API, p Pipeline) {
	route(api, "GET /dead-letters", "listDeadLetters", "A page of dead letters",
		func(ctx context.Context, in *deadLetterRequest) (deadLetterPage, error) {
			letters, err := p.DeadLetters(ctx, status.DeadLetterQuery{
				Reason: string(in.Reason),
				Before: in.Before,
				Limit:  in.Limit + 1, // the extra one tells whether there is another page
			})
			if err != nil {
				return deadLetterPage{}, warehouseProblem(err)
			}
			return pageOf(letters, in.Limit), nil
		})
}

// warehouseProblem blames the warehouse for an error that is none of the pipeline's own.
func warehouseProblem(err error) error {
	if errors.Is(err, status.ErrNotRunning) || errors.Is(err, status.ErrNotFound) || errors.As(err, new(status.Invalid)) {
		return err
	}
	return huma.Error503ServiceUnavailable("the warehouse did not answer: " + err.Error())
}

func pageOf(letters []status.DeadLetter, limit int) deadLetterPage {
	page := deadLetterPage{DeadLetters: []deadLetter{}}
	if len(letters) > limit {
		letters = letters[:limit]
		page.NextBefore = letters[limit-1].ID
	}
	for _, l := range letters {
		page.DeadLetters = append(page.DeadLetters, deadLetter{
			ID:               l.ID,
			Stream:           l.Stream,
			Topic:            l.Topic,
			Partition:        l.Partition,
			Offset:           l.Offset,
			Key:              payloadOf(l.Key, l.KeySize),
			Value:            payloadOf(l.Value, l.ValueSize),
			Headers:          json.RawMessage(cmp.Or(l.Headers, "{}")),
			HeadersTruncated: l.Headers == "",
			Reason:           reason(l.Reason),
			Detail:           l.Detail,
			CreatedAt:        l.CreatedAt,
		})
	}
	return page
}

func payloadOf(data []byte, size int64) *payload {
	if data == nil {
		return nil
	}
	truncated := int64(len(data)) < size
	text := data
	if truncated {
		text = withoutCutRune(data)
	}
	if utf8.Valid(text) {
		return &payload{"text", string(text), size, truncated}
	}
	return &payload{"base64", base64.StdEncoding.EncodeToString(data), size, truncated}
}

// withoutCutRune drops a last character of which only the first bytes are there.
func withoutCutRune(data []byte) []byte {
	for i := max(0, len(data)-utf8.UTFMax+1); i < len(data); i++ {
		if !utf8.FullRune(data[i:]) {
			return data[:i]
		}
	}
	return data
}
