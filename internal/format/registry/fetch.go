package registry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
)

const mostReferences = 1000

// A document is the registry's reply for an id, or for a version of a subject.
type document struct {
	Schema, SchemaType string
	Subject            string // with its context; older registries leave it out of the reply for an id
	References         []link
	RuleSet            ruleSet
	Metadata           struct{ Tags map[string][]string } // by the paths of fields
}

type link struct {
	Name, Subject string
	Version       int
}

// A fetch gathers one schema and all that it refers to.
type fetch struct {
	*Client
	query
	visited map[link]bool
	bytes   int
	found   []Reference
}

func (c *Client) fetch(ctx context.Context, q query) (*Schema, error) {
	f := &fetch{Client: c, query: q, visited: map[link]bool{}}
	root, err := f.root(ctx)
	if err != nil {
		return nil, err
	}
	schema := &Schema{Type: cmp.Or(root.SchemaType, Avro), Text: root.Schema}
	if len(root.References) > 0 && schema.Type != JSON { // JSON is read without its schema
		home, err := f.contextOf(ctx, &root)
		if err != nil {
			return nil, err
		}
		if err := f.follow(ctx, root.References, home); err != nil {
			return nil, err
		}
		schema.References = f.found
	}
	schema.Rival = f.rivalOf(ctx, &root)
	schema.Unreadable = root.unreadable(schema.References)
	return schema, nil
}

func (f *fetch) root(ctx context.Context) (document, error) {
	var doc document
	if f.id.isGUID {
		err := f.get(ctx, "/schemas/guids/"+f.id.String(), &doc)
		lacksRoute := statusOf(err) == http.StatusNotFound && !isNotFound(err)
		if lacksRoute && f.Check(ctx) == nil { // so the 404 is not that of a proxy whose registry is down
			return doc, &Unusable{fmt.Sprintf("the registry cannot look up a schema by its GUID, %v", f.id)}
		}
		return doc, f.accept(&doc, err, "schema with the GUID "+f.id.String())
	}
	path := "/schemas/ids/" + f.id.String()
	err := f.get(ctx, path+"?subject="+url.QueryEscape(f.subject), &doc)
	// With another naming strategy the schema is not one of the subject's. Confluent's registry then answers from the
	// default context by itself, but others take the subject for a filter, or check the user's right to it.
	if isNotFound(err) || isDeclined(err) && statusOf(err) != http.StatusNotFound {
		f.subject = ""
		err = f.get(ctx, path, &doc)
	}
	return doc, f.accept(&doc, err, "schema with the id "+f.id.String())
}

// accept counts a reply against the limits, and tells a definite failure to get it from an outage.
func (f *fetch) accept(doc *document, err error, what string) error {
	f.bytes += len(doc.Schema)
	switch {
	case isNotFound(err):
		return &Unusable{"the registry has no " + what}
	case errors.Is(err, errTooLarge) || f.bytes > mostBytes || len(f.visited) > mostReferences:
		return &Unusable{fmt.Sprintf("schema %v is over the limit of 4 MiB or %d references", f.id, mostReferences)}
	case err != nil:
		return err
	case doc.Schema == "":
		return fmt.Errorf("schema registry %s: its reply holds no schema", f.base)
	}
	return nil
}

// follow fetches the references of a schema in the context home, and theirs.
func (f *fetch) follow(ctx context.Context, links []link, home string) error {
	for _, l := range links {
		if contextPrefix(l.Subject) == "" {
			l.Subject = home + l.Subject
		}
		if f.visited[l] {
			continue
		}
		f.visited[l] = true
		// A version that has been soft-deleted is still needed to read the messages that were written with it.
		path := fmt.Sprintf("/subjects/%s/versions/%d?deleted=true", url.PathEscape(l.Subject), l.Version)
		what := fmt.Sprintf("version %d of the subject %q, to which schema %v refers", l.Version, l.Subject, f.id)
		var doc document
		err := f.get(ctx, path, &doc)
		if err := f.accept(&doc, err, what); err != nil {
			return err
		}
		itsHome := cmp.Or(contextPrefix(doc.Subject), contextPrefix(l.Subject))
		if err := f.follow(ctx, doc.References, itsHome); err != nil {
			return err
		}
		f.found = append(f.found, Reference{l.Name, doc.Schema})
	}
	return nil
}
