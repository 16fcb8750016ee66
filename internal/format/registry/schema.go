package registry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"

	"github.com/enrichd/enrichd/internal/util/backoff"
)

// The types of schema.
const (
	Avro     = "AVRO"
	Protobuf = "PROTOBUF"
	JSON     = "JSON"
)

const mostReferences = 1000

// A Schema is what the registry holds under an id. Nothing changes it.
type Schema struct {
	Type, Text string
	References []Reference // also the indirect ones, each after those that it needs
}

// A Reference is a schema that another one names: an Avro type, or a Protobuf file.
type Reference struct{ Name, Text string }

// An Unusable is the registry's definite answer that an id gives no schema, as opposed to an outage.
type Unusable struct{ reason string }

func (u *Unusable) Error() string { return u.reason }

// Schema returns the schema with an id. It waits out any outage, so an error is an *Unusable or that of ctx.
func (c *Client) Schema(ctx context.Context, id uint32) (*Schema, error) {
	if id > math.MaxInt32 { // a registry's ids are signed, and its reply to this one would look like an outage
		return nil, &Unusable{fmt.Sprintf("the registry has no schema with the id %d", id)}
	}
	if e, ok := c.cache.get(id); ok {
		return e.schema, e.err
	}
	for attempt := 0; ; attempt++ {
		schema, err := c.fetch(ctx, id)
		if unusable := new(Unusable); err == nil || errors.As(err, &unusable) {
			c.outage.Over()
			c.cache.put(id, schema, err)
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

type link struct {
	Name, Subject string
	Version       int
}

type document struct {
	Schema, SchemaType string
	References         []link
}

// A fetch gathers one schema and all that it refers to.
type fetch struct {
	*Client
	id      uint32
	visited map[link]bool
	bytes   int
	found   []Reference
}

func (c *Client) fetch(ctx context.Context, id uint32) (*Schema, error) {
	f := &fetch{Client: c, id: id, visited: map[link]bool{}}
	root, err := f.document(ctx, fmt.Sprintf("/schemas/ids/%d", id), fmt.Sprintf("schema with the id %d", id))
	if err != nil {
		return nil, err
	}
	return &Schema{cmp.Or(root.SchemaType, Avro), root.Schema, f.found}, nil
}

func (f *fetch) document(ctx context.Context, path, what string) (doc document, err error) {
	err = f.get(ctx, path, &doc)
	f.bytes += len(doc.Schema)
	switch {
	case isNotFound(err):
		return doc, &Unusable{"the registry has no " + what}
	case errors.Is(err, errTooLarge) || f.bytes > mostBytes || len(f.visited) > mostReferences:
		return doc, &Unusable{fmt.Sprintf("schema %d is over the limit of 4 MiB or %d references", f.id, mostReferences)}
	case err != nil:
		return doc, err
	case doc.Schema == "":
		return doc, fmt.Errorf("schema registry %s: its reply holds no schema", f.base)
	}
	for _, l := range doc.References {
		if f.visited[l] {
			continue
		}
		f.visited[l] = true
		// A version that has been soft-deleted is still needed to read the messages that were written with it.
		path := fmt.Sprintf("/subjects/%s/versions/%d?deleted=true", url.PathEscape(l.Subject), l.Version)
		what := fmt.Sprintf("version %d of the subject %q, to which schema %d refers", l.Version, l.Subject, f.id)
		other, err := f.document(ctx, path, what)
		if err != nil {
			return doc, err
		}
		f.found = append(f.found, Reference{l.Name, other.Schema})
	}
	return doc, nil
}

// isNotFound tells the registry's own "no such subject, version or schema" from the 404 of a proxy or a wrong path.
func isNotFound(err error) bool {
	const subjectNotFound, schemaNotFound = 40401, 40403
	e, ok := errors.AsType[*statusError](err)
	if !ok || e.status != http.StatusNotFound {
		return false
	}
	return e.Code >= subjectNotFound && e.Code <= schemaNotFound
}
