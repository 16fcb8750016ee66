package registry

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/enrichd/enrichd/internal/util/backoff"
)

// The types of schema.
const (
	Avro     = "AVRO"
	Protobuf = "PROTOBUF"
	JSON     = "JSON"
)

// A Schema is what the registry holds under an id. Nothing changes it.
type Schema struct {
	Type, Text string
	References []Reference // also the indirect ones, each after those that it needs; none for JSON
	Unreadable error       // names the rule that encrypts or encodes its messages; nil if they are plain
	Rival      string      // a context that may be the right one too, in which the id is another schema; mostly ""
}

// A Reference is a schema that another one names: an Avro type, or a Protobuf file.
type Reference struct{ Name, Text string }

// An Unusable is the registry's definite answer that an id gives no schema, as opposed to an outage.
type Unusable struct{ reason string }

func (u *Unusable) Error() string { return u.reason }

// A query asks for a schema. One id may be different schemas for two subjects, if those are in different contexts.
type query struct {
	subject string
	id      ID
}

// Schema returns the schema with an id. The subject, TOPIC-value or TOPIC-key, tells the registry in which context
// to look; the schema need not be one of its versions.
// It waits out any outage, so an error is an *Unusable or that of ctx.
func (c *Client) Schema(ctx context.Context, subject string, id ID) (*Schema, error) {
	if id.number > math.MaxInt32 { // a registry's ids are signed, and its reply to this one would look like an outage
		return nil, &Unusable{fmt.Sprintf("the registry has no schema with the id %v", id)}
	}
	q := query{subject, id}
	if e, ok := c.cache.get(q); ok {
		return e.schema, e.err
	}
	for attempt := 0; ; attempt++ {
		schema, err := c.fetch(ctx, q)
		if unusable := new(Unusable); err == nil || errors.As(err, &unusable) {
			c.outage.Over()
			c.cache.put(q, schema, err)
			return schema, err
		}
		if ctx.Err() == nil {
			c.outage.Failed(err)
		}
		if err := backoff.Wait(ctx, attempt); err != nil {
			return nil, err
		}
	}
}
