package sandbox

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// A Schema is what a Registry holds, as the REST protocol spells it.
type Schema struct {
	Type       string            `json:"schemaType,omitempty"` // "PROTOBUF", "JSON", or empty for Avro
	Text       string            `json:"schema"`
	References []SchemaReference `json:"references,omitempty"`
	RuleSet    json.RawMessage   `json:"ruleSet,omitempty"`
	Metadata   json.RawMessage   `json:"metadata,omitempty"`
}

// GUID returns what names the schema in any context. As in Confluent's registry, it is a hash of the content.
func (s Schema) GUID() [16]byte {
	content, _ := json.Marshal(s)
	hash := sha256.Sum256(content)
	return [16]byte(hash[:])
}

func (s Schema) guidText() string {
	g := s.GUID()
	return fmt.Sprintf("%x-%x-%x-%x-%x", g[:4], g[4:6], g[6:8], g[8:10], g[10:])
}

// A SchemaReference gives a version of a subject the name by which another schema uses it.
type SchemaReference struct {
	Name    string `json:"name"`
	Subject string `json:"subject"`
	Version int    `json:"version"`
}

// A Registry speaks the part of Confluent's Schema Registry protocol that serialisers and readers use.
// It does not look into schemas. A subject such as ":.eu:sales-value" is in a context, which counts its own ids.
type Registry struct {
	server   *http.Server
	url      string
	down     atomic.Bool
	requests atomic.Int64

	mu       sync.Mutex
	schemas  map[string][]Schema // by context, and then by id less one
	subjects map[string][]int    // the ids of the versions
}

// StartRegistry starts a registry on a free loopback port. With a user, it demands these credentials.
func StartRegistry(user, password string) (*Registry, error) {
	listener, err := net.Listen("tcp", loopbackAddr(0))
	if err != nil {
		return nil, fmt.Errorf("start the schema registry: %w", err)
	}
	r := &Registry{
		url:      "http://" + listener.Addr().String(),
		schemas:  map[string][]Schema{},
		subjects: map[string][]int{},
	}
	mux := http.NewServeMux()
	for pattern, answer := range r.routes() {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, q *http.Request) {
			r.requests.Add(1)
			r.mu.Lock()
			defer r.mu.Unlock()
			givenUser, givenPassword, _ := q.BasicAuth()
			switch {
			case r.down.Load():
				reply(w, refusal{50301, "Service Unavailable"})
			case user != "" && (givenUser != user || givenPassword != password):
				reply(w, refusal{401, "Unauthorized"})
			default:
				reply(w, answer(q))
			}
		})
	}
	r.server = &http.Server{Handler: mux, ReadHeaderTimeout: time.Minute}
	go func() { _ = r.server.Serve(listener) }() // it ends with Close
	return r, nil
}

// routes returns what gives the body of the reply to each kind of request. They are called with mu held.
func (r *Registry) routes() map[string]func(*http.Request) any {
	types := func(*http.Request) any { return []string{"JSON", "PROTOBUF", "AVRO"} }
	subjects := func(*http.Request) any { return slices.Sorted(maps.Keys(r.subjects)) }
	contexts := func(*http.Request) any { return slices.Sorted(maps.Keys(r.schemas)) }
	notFound := func(*http.Request) any { return refusal{404, "HTTP 404 Not Found"} }
	return map[string]func(*http.Request) any{
		"GET /schemas/types":                         types,
		"GET /contexts":                              contexts,
		"GET /subjects":                              subjects,
		"GET /schemas/ids/{id}":                      r.byID,
		"GET /schemas/guids/{guid}":                  r.byGUID,
		"GET /schemas/guids/{guid}/ids":              func(q *http.Request) any { return r.copies(q.PathValue("guid")) },
		"GET /subjects/{subject}/versions/{version}": r.byVersion,
		"POST /subjects/{subject}":                   func(q *http.Request) any { return r.byContent(q, false) },
		"POST /subjects/{subject}/versions":          func(q *http.Request) any { return r.byContent(q, true) },
		"/":                                          notFound,
	}
}

// URL returns the registry's address.
func (r *Registry) URL() string { return r.url }

// SetDown starts or ends an outage, in which each request gets the status 503.
func (r *Registry) SetDown(down bool) { r.down.Store(down) }

// Requests returns how many requests have come.
func (r *Registry) Requests() int64 { return r.requests.Load() }

// Close stops the registry.
func (r *Registry) Close() error { return r.server.Close() }

// Register makes a schema the next version of a subject, unless it is one already, and returns its id.
func (r *Registry) Register(subject string, s Schema) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.register(subject, s)
}

// contextOf returns the name of a subject's context: ".eu", or "." for the default one.
func contextOf(subject string) string {
	if !strings.HasPrefix(subject, ":.") {
		return "."
	}
	return strings.Split(subject, ":")[1]
}

// idOf returns 0 for a schema that has not been registered in the subject's context.
func (r *Registry) idOf(subject string, s Schema) int {
	return 1 + slices.IndexFunc(r.schemas[contextOf(subject)], func(o Schema) bool { return reflect.DeepEqual(o, s) })
}

func (r *Registry) register(subject string, s Schema) int {
	id := r.idOf(subject, s)
	if id == 0 {
		home := contextOf(subject)
		r.schemas[home] = append(r.schemas[home], s)
		id = len(r.schemas[home])
	}
	if !slices.Contains(r.subjects[subject], id) {
		r.subjects[subject] = append(r.subjects[subject], id)
	}
	return id
}

// A refusal is an error, whose code starts with its HTTP status.
type refusal struct {
	Code    int    `json:"error_code"`
	Message string `json:"message"`
}

func reply(w http.ResponseWriter, body any) {
	w.Header().Set("Content-Type", "application/vnd.schemaregistry.v1+json")
	if e, ok := body.(refusal); ok {
		status, _ := strconv.Atoi(strconv.Itoa(e.Code)[:3])
		w.WriteHeader(status)
	}
	_ = json.NewEncoder(w).Encode(body) // the client may be gone
}

var noSchema = refusal{40403, "Schema not found"}

// byID looks among the subject's versions, then among those of its namesakes in other contexts, and at last
// in the whole default context. A subject that is just a context stands for all of that.
func (r *Registry) byID(q *http.Request) any {
	id, _ := strconv.Atoi(q.PathValue("id"))
	asked := q.URL.Query().Get("subject")
	candidates := []string{asked}
	for _, home := range slices.Sorted(maps.Keys(r.schemas)) {
		candidates = append(candidates, ":"+home+":"+asked)
	}
	if home := contextOf(asked); home == "." || asked == ":"+home+":" {
		candidates = append(candidates, r.subjectsIn(home)...)
	}
	return r.firstWith(id, candidates)
}

func (r *Registry) subjectsIn(home string) []string {
	elsewhere := func(subject string) bool { return contextOf(subject) != home }
	return slices.DeleteFunc(slices.Sorted(maps.Keys(r.subjects)), elsewhere)
}

// firstWith returns the version with an id in the first of the subjects that has one.
func (r *Registry) firstWith(id int, subjects []string) any {
	for _, subject := range subjects {
		if i := slices.Index(r.subjects[subject], id); i >= 0 {
			return r.version(subject, i+1, noSchema)
		}
	}
	return noSchema
}

type contextID struct {
	Context string `json:"context"`
	ID      int    `json:"id"`
}

// copies returns the ids that the schema with a GUID has, first that in the default context.
func (r *Registry) copies(guid string) (ids []contextID) {
	for _, home := range slices.Sorted(maps.Keys(r.schemas)) {
		if i := slices.IndexFunc(r.schemas[home], func(s Schema) bool { return s.guidText() == guid }); i >= 0 {
			ids = append(ids, contextID{home, i + 1})
		}
	}
	return ids
}

func (r *Registry) byGUID(q *http.Request) any {
	ids := r.copies(q.PathValue("guid"))
	if ids == nil {
		return noSchema
	}
	return r.firstWith(ids[0].ID, r.subjectsIn(ids[0].Context))
}

func (r *Registry) byVersion(q *http.Request) any {
	subject := q.PathValue("subject")
	version, _ := strconv.Atoi(q.PathValue("version"))
	if q.PathValue("version") == "latest" {
		version = len(r.subjects[subject])
	}
	return r.version(subject, version, refusal{40402, "Version not found"})
}

func (r *Registry) byContent(q *http.Request, register bool) any {
	var s Schema
	if json.NewDecoder(q.Body).Decode(&s) != nil || s.Text == "" {
		return refusal{42201, "Invalid schema"}
	}
	if s.Type == "AVRO" {
		s.Type = ""
	}
	subject := q.PathValue("subject")
	if register {
		r.register(subject, s)
	}
	return r.version(subject, 1+slices.Index(r.subjects[subject], r.idOf(subject, s)), noSchema)
}

func (r *Registry) version(subject string, version int, lacking refusal) any {
	ids := r.subjects[subject]
	if ids == nil {
		return refusal{40401, "Subject not found"}
	}
	if version < 1 || version > len(ids) {
		return lacking
	}
	id := ids[version-1]
	s := r.schemas[contextOf(subject)][id-1]
	return struct {
		Subject string `json:"subject"`
		Version int    `json:"version"`
		ID      int    `json:"id"`
		GUID    string `json:"guid"`
		Schema
	}{subject, version, id, s.guidText(), s}
}
