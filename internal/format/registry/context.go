package registry

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// A context is a namespace of subjects and ids within a registry. Here it is spelt as the prefix of its subjects:
// ":.eu:" for ":.eu:sales-value", and "" for the default context. A reference without such a prefix means a subject
// in the context of the schema that holds it, though the default context may have a subject of the same name.

// contextPrefix returns the context that a subject names.
func contextPrefix(subject string) string {
	rest, qualified := strings.CutPrefix(subject, ":.")
	if !qualified {
		return ""
	}
	name, _, _ := strings.Cut(rest, ":")
	return ":." + name + ":"
}

// contextOf returns the context in which the registry found the schema that was asked for.
func (f *fetch) contextOf(ctx context.Context, root *document) (string, error) {
	switch {
	case f.id.isGUID:
		return f.contextOfGUID(ctx, root)
	case root.Subject != "" || f.subject == "": // without a subject, only one context is searched
		return contextPrefix(root.Subject), nil
	}
	var versions []struct{ Subject string }
	path := fmt.Sprintf("/schemas/ids/%v/versions?deleted=true&subject=%s", f.id, url.QueryEscape(f.subject))
	if err := f.getOptional(ctx, path, &versions); err != nil || len(versions) == 0 {
		return "", err
	}
	return contextPrefix(versions[0].Subject), nil
}

// contextOfGUID prefers the context in which the schema is a version of the subject. A GUID is a hash of the schema
// and the names of its references, so several contexts may hold it, each with its own schemas behind those names.
func (f *fetch) contextOfGUID(ctx context.Context, root *document) (string, error) {
	if f.namesContext() {
		return "", nil // the registry puts that context before each subject
	}
	var copies []struct {
		Context string // "." or ".eu"
		ID      int
	}
	if err := f.getOptional(ctx, fmt.Sprintf("/schemas/guids/%v/ids", f.id), &copies); err != nil {
		return "", err
	}
	for _, c := range copies {
		home := ""
		if c.Context != "." {
			home = contextPrefix(":" + c.Context)
		}
		if len(copies) == 1 {
			return home, nil
		}
		var doc document
		path := fmt.Sprintf("/schemas/ids/%d?subject=%s", c.ID, url.QueryEscape(home+f.subject))
		if err := f.getOptional(ctx, path, &doc); err != nil {
			return "", err
		}
		if doc.Subject == home+f.subject {
			return home, nil
		}
	}
	return contextPrefix(root.Subject), nil
}

// namesContext reports whether the registry's URL confines requests to one context.
func (c *Client) namesContext() bool { return strings.Contains(c.base, "/contexts/") }

// rivalOf returns a context in which the id is another schema, if nothing says that the default context was the
// right one. That is so where the schema is not one of the subject's.
func (f *fetch) rivalOf(ctx context.Context, root *document) string {
	const mostContexts = 100
	ofOtherSubject := root.Subject != "" && !strings.HasSuffix(":"+root.Subject, ":"+f.subject)
	byDefault := f.subject == "" || ofOtherSubject
	if !byDefault || f.id.isGUID || f.namesContext() {
		return ""
	}
	var names []string
	if f.get(ctx, "/contexts", &names) != nil { // a warning is not worth waiting for
		return ""
	}
	for _, name := range names[:min(len(names), mostContexts)] {
		if name == "." {
			continue
		}
		var doc document
		err := f.get(ctx, fmt.Sprintf("/schemas/ids/%v?subject=%s", f.id, url.QueryEscape(":"+name+":")), &doc)
		if err == nil && doc.Schema != root.Schema {
			return name
		}
		if err != nil && !isDeclined(err) {
			break
		}
	}
	return ""
}

// getOptional is get for a route that a registry without contexts may lack. Only an outage is an error.
func (f *fetch) getOptional(ctx context.Context, path string, into any) error {
	err := f.get(ctx, path, into)
	if isDeclined(err) || errors.Is(err, errForeign) || errors.Is(err, errTooLarge) {
		return nil
	}
	return err
}
