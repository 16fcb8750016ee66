package sandbox

import (
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

// A Schema is what a Registry holds, as the REST protocol spells it.
type Schema struct {
	Type       string            `json:"schemaType,omitempty"` // "PROTOBUF", "JSON", or empty for Avro
	Text       string            `json:"schema"`
	References []SchemaReference `json:"references,omitempty"`
}

// A SchemaReference gives a version of a subject the name by which another schema uses it.
type SchemaReference struct {
	Name    string `json:"name"`
	Subject string `json:"subject"`
	Version int    `json:"version"`
}

// A Registry speaks the part of Confluent's Schema Registry protocol that serialisers and readers use.
// It does not look into schemas.
type Registry struct {
	server   *http.Server
	url      string
	down     atomic.Bool
	requests atomic.Int64

	mu       sync.Mutex
	schemas  []Schema         // by id, less one
	subjects map[string][]int // the ids of the versions
}

// StartRegistry starts a registry on a free loopback port. With a user, it demands these credentials.
func StartRegistry(user, password string) (*Registry, error) {
	listener, err := net.Listen("tcp", loopbackAddr(0))
	if err != nil {
		return nil, fmt.Errorf("start the schema registry: %w", err)
	}
	r := &Registry{url: "http://" + listener.Addr().String(), subjects: map[string][]int{}}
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
	notFound := func(*http.Request) any { return refusal{404, "HTTP 404 Not Found"} }
	return map[string]func(*http.Request) any{
		"GET /schemas/types":                         types,
		"GET /subjects":                              subjects,
		"GET /schemas/ids/{id}":                      r.byID,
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

// idOf returns 0 for a schema that has not been registered.
func (r *Registry) idOf(s Schema) int {
	return 1 + slices.IndexFunc(r.schemas, func(o Schema) bool {
		return o.Type == s.Type && o.Text == s.Text && slices.Equal(o.References, s.References)
	})
}

func (r *Registry) register(subject string, s Schema) int {
	id := r.idOf(s)
	if id == 0 {
		r.schemas = append(r.schemas, s)
		id = len(r.schemas)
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

func (r *Registry) byID(q *http.Request) any {
	id, _ := strconv.Atoi(q.PathValue("id"))
	if id < 1 || id > len(r.schemas) {
		return refusal{40403, "Schema not found"}
	}
	return r.schemas[id-1]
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
	return r.version(subject, 1+slices.Index(r.subjects[subject], r.idOf(s)), refusal{40403, "Schema not found"})
}

func (r *Registry) version(subject string, version int, lacking refusal) any {
	ids := r.subjects[subject]
	if ids == nil {
		return refusal{40401, "Subject not found"}
	}
	if version < 1 || version > len(ids) {
		return lacking
	}
	return struct {
		Subject string `json:"subject"`
		Version int    `json:"version"`
		ID      int    `json:"id"`
		Schema
	}{subject, version, ids[version-1], r.schemas[ids[version-1]-1]}
}
