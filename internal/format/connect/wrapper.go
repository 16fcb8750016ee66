// Package connect reads the JSON of Kafka Connect that carries its schema: {"schema": ..., "payload": ...}.
package connect

import (
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/pick"
)

// A Reader reads the fields below one node. One goroutine uses it at a time.
type Reader struct {
	root       *pick.Node
	nullSchema bool

	plans      map[string]*wrapperPlan // by the schema's text; nil for what is no schema
	bytes      int                     // of the keys of plans
	last       *wrapperPlan
	lastSchema string // that of last
}

// A wrapperPlan reads the payloads of one schema.
type wrapperPlan struct {
	*plan
	doubtful bool // Connect accepts the schema, but an ordinary message could have it too
}

// NewReader returns a reader. With nullSchema, "schema": null leaves no doubt that a message is a wrapper.
func NewReader(root *pick.Node, nullSchema bool) *Reader {
	return &Reader{root: root, nullSchema: nullSchema}
}

// Read puts the wanted parts of the payload in out and returns the payload, if s is a wrapper:
// valid JSON with just those two members, and a schema that Connect accepts. Else it returns "".
func (r *Reader) Read(s string, out *pick.Tuple) string {
	schema, payload := r.split(s)
	if schema == "" || payload == "" {
		return ""
	}
	p := r.planOf(schema)
	if p == nil || p.doubtful && r.wantsWrapper(payload) {
		return ""
	}
	p.run(payload, out)
	return payload
}

// wantsWrapper reports whether the wanted fields lead into the wrapper itself, and could not be the payload's.
func (r *Reader) wantsWrapper(payload string) bool {
	for _, name := range [...]string{"payload", "schema"} {
		if r.root.Child(name) != nil && !hasMember(payload, name) {
			return true
		}
	}
	return false
}

func hasMember(raw, name string) bool {
	if raw[0] != '{' {
		return false
	}
	for member := range jsonscan.Members(raw) {
		if member == name {
			return true
		}
	}
	return false
}

// WhyUnread says why valid JSON that Read has passed over is no wrapper, although it looks like one. For any other
// JSON it returns "", as it does if the wanted fields lead into the wrapper itself.
func (r *Reader) WhyUnread(raw string) string {
	wanted := r.root.Child("payload") != nil || r.root.Child("schema") != nil
	if wanted || !strings.Contains(raw, `"payload"`) {
		return ""
	}
	if !hasMember(raw, "payload") || !hasMember(raw, "schema") {
		return ""
	}
	schema := value.OfJSON(raw).Member("schema")
	for name := range jsonscan.Members(raw) {
		switch {
		case name == "schema" || name == "payload":
		case schema.IsObject() || schema.IsNull():
			return fmt.Sprintf("it also has the member %v", value.OfString(name))
		default:
			return ""
		}
	}
	return fmt.Sprintf("its schema, %v, is not one that Connect accepts", schema)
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
func (r *Reader) planOf(schema string) *wrapperPlan {
	const capacity, overhead = 1 << 20, 256
	if schema == r.lastSchema {
		return r.last
	}
	if schema[0] != '{' && schema != "null" {
		return nil
	}
	p, ok := r.plans[schema]
	if !ok {
		r.bytes += len(schema) + overhead
		if r.plans == nil || r.bytes > capacity {
			r.plans = map[string]*wrapperPlan{}
			r.bytes = len(schema)
		}
		schema = strings.Clone(schema)
		p = r.newPlan(schema)
		r.plans[schema] = p
	}
	if p != nil {
		r.lastSchema = p.schema
		r.last = p
	}
	return p
}

func (r *Reader) newPlan(schema string) *wrapperPlan {
	doubtful := schema == "null" && !r.nullSchema
	t := parse(schema)
	if t == nil {
		doubtful = true
		t = parse(string(appendCanonical(nil, value.OfJSON(schema))))
	}
	if t == nil {
		return nil
	}
	p := &wrapperPlan{plan: compile(t, r.root), doubtful: doubtful}
	p.schema = schema
	return p
}
