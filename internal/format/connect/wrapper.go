// Package connect reads the JSON of Kafka Connect that carries its schema: {"schema": ..., "payload": ...}.
package connect

import (
	"strings"

	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/pick"
)

// A Reader reads the fields below one node. One goroutine uses it at a time.
type Reader struct {
	root       *pick.Node
	nullSchema bool

	plans      map[string]*plan // by the schema's text; nil for what is no schema
	bytes      int              // of the keys of plans
	last       *plan
	lastSchema string // that of last
}

// NewReader returns a reader. With nullSchema, "schema": null is enough to make a message a wrapper.
func NewReader(root *pick.Node, nullSchema bool) *Reader {
	return &Reader{root: root, nullSchema: nullSchema}
}

// Read puts the wanted parts of the payload in out and returns the payload, if s is unmistakably a
// wrapper: valid JSON with just those two members, and a schema of Connect's. Else it returns "".
func (r *Reader) Read(s string, out *pick.Tuple) string {
	schema, payload := r.split(s)
	if schema == "" || payload == "" {
		return ""
	}
	p := r.planOf(schema)
	if p == nil {
		return ""
	}
	p.run(payload, out)
	return payload
}

// Schema returns the schema of the last wrapper that was read, which may be "null".
func (r *Reader) Schema() string { return r.lastSchema }

// split returns the two members of a wrapper, in whichever order they come. For anything else one or both are "".
func (r *Reader) split(s string) (schema, payload string) {
	i := jsonscan.Space(s, 0)
	if !jsonscan.At(s, i, '{') {
		return "", ""
	}
	i = jsonscan.Space(s, i+1)
	for more := true; more; {
		var part *string
		switch {
		case schema == "" && strings.HasPrefix(s[i:], `"schema"`):
			part = &schema
			i = jsonscan.Colon(s, i+len(`"schema"`))
		case payload == "" && strings.HasPrefix(s[i:], `"payload"`):
			part = &payload
			i = jsonscan.Colon(s, i+len(`"payload"`))
		}
		if part == nil || i < 0 {
			return "", ""
		}
		// The schema is most of a message, and nearly always the same as in the one before.
		sameSchema := part == &schema && r.lastSchema != "" && strings.HasPrefix(s[i:], r.lastSchema)
		end := i + len(r.lastSchema)
		if !sameSchema {
			end = jsonscan.Value(s, i, 1)
			if end < 0 {
				return "", ""
			}
		}
		*part = s[i:end]
		i, more = jsonscan.Next(s, end, '}')
	}
	if jsonscan.Finish(s, i) != nil {
		return "", ""
	}
	return schema, payload
}

// planOf returns nil for what is not a schema of Connect's. The cache of plans is emptied when it is full.
func (r *Reader) planOf(schema string) *plan {
	const capacity, overhead = 1 << 20, 256
	if schema == r.lastSchema {
		return r.last
	}
	if schema[0] != '{' && (schema != "null" || !r.nullSchema) {
		return nil
	}
	p, ok := r.plans[schema]
	if !ok {
		r.bytes += len(schema) + overhead
		if r.plans == nil || r.bytes > capacity {
			r.plans = map[string]*plan{}
			r.bytes = len(schema)
		}
		schema = strings.Clone(schema)
		if t := parse(schema); t != nil {
			p = compile(t, r.root)
			p.schema = schema
		}
		r.plans[schema] = p
	}
	if p != nil {
		r.lastSchema = p.schema
		r.last = p
	}
	return p
}
