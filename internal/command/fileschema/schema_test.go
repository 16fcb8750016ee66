package fileschema

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/enrichd/enrichd/config"
)

type object = map[string]any

func written(t *testing.T) []byte {
	var b bytes.Buffer
	if err := Write(&b); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

func TestTheFileIsUpToDate(t *testing.T) {
	file, err := os.ReadFile("../../../docs/pipeline.schema.json")
	if err != nil || !bytes.Equal(file, written(t)) {
		t.Errorf("run make schema (%v)", err)
	}
}

// base has each section of the file, with no more than it requires. A path that enters a list takes its last item.
const base = `
name: p
kafka: {sasl: {mechanism: plain, user: u, password: p}, schema_registry: {url: "https://r"}}
streams:
  - {name: a, topic: a}
  - name: b
    topic: b
    join: {key: {id: a.id}, band: {field: x, of: a.x, distance: 1}, within: {before: 1s, after: 1s}}
lookups: [{name: l, table: t, key: {id: a.id}, as_of: {time: a.at, from: f, to: t}}]
unnest: [{name: e, of: a.list}]
output:
  table: t
  columns: {id: a.id}
  unnest: [{name: own_e, of: a.list}]
  lookups: [{name: own_l, table: t, key: {id: a.id}, as_of: {time: a.at, from: f, to: t}}]`

// A place is a key that the schema knows, or the whole file.
type place struct {
	t         *testing.T
	validator *jsonschema.Schema
	path      []string
	schema    object
	forms     []object // the schema and its alternatives, or those of a list's items
}

type absent struct{}

// with returns the base with a value here, or at a key below.
func (p place) with(value any, below ...string) object {
	var file object
	if err := yaml.Unmarshal([]byte(base), &file); err != nil {
		p.t.Fatal(err)
	}
	path := slices.Concat(p.path, below)
	dotted := strings.Replace(strings.Join(path, "."), "outputs.", "output.", 1)
	if slices.Contains([]string{"output.topic", "output.compression", "output.message_key", "output.headers"}, dotted) {
		output := file["output"].(object)
		output["topic"] = "out"
		delete(output, "table")
	}
	if slices.Contains([]string{"output.filtered", "output.absent"}, dotted) {
		file["output"].(object)["upsert_key"] = "id"
		file["streams"] = file["streams"].([]any)[:1] // deletes cannot follow a join
	}
	if len(p.path) > 0 && path[0] == "outputs" {
		file["outputs"] = []any{file["output"]}
		delete(file, "output")
	}
	if slices.Contains(path, "sasl") {
		file["kafka"].(object)["sasl"] = loginFor(path, value)
	}
	at := file
	for _, key := range path[:len(path)-1] {
		switch next := at[key].(type) {
		case []any:
			at = next[len(next)-1].(object)
		case object:
			at = next
		default:
			at[key] = object{}
			at = at[key].(object)
		}
	}
	at[path[len(path)-1]] = value
	if value == (absent{}) {
		delete(at, path[len(path)-1])
	}
	return file
}

// loginFor returns a sasl section whose mechanism goes with a value at a path.
func loginFor(path []string, value any) object {
	key := ""
	if len(path) > 2 {
		key = path[2]
	}
	oauthKeys := []string{"token_url", "client_id", "client_secret", "scope", "extensions", "tls"}
	switch {
	case value == "aws-msk-iam":
		return object{}
	case value == "oauthbearer" || slices.Contains(oauthKeys, key):
		return object{"mechanism": "oauthbearer", "token_url": "https://t", "client_id": "i", "client_secret": "s"}
	}
	return object{"mechanism": "plain", "user": "u", "password": "p"}
}

// judge returns what the loader makes of a file, with its faults, and whether the schema takes the file.
func (p place) judge(file object) (loaded *config.Pipeline, faults string, valid bool) {
	text, err := json.Marshal(file)
	if err != nil {
		p.t.Fatal(err)
	}
	instance, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err != nil {
		p.t.Fatal(err)
	}
	if loaded, err = config.Parse("", text); err != nil {
		faults = err.Error()
	}
	return loaded, faults, p.validator.Validate(instance) == nil
}

// gather returns the items of a keyword in all forms.
func (p place) gather(keyword string) (items []string) {
	for _, form := range p.forms {
		switch v := form[keyword].(type) {
		case object:
			items = slices.AppendSeq(items, maps.Keys(v))
		case []any:
			for _, item := range v {
				items = append(items, fmt.Sprint(item))
			}
		}
	}
	return slices.Sorted(slices.Values(items))
}

func eachPlace(t *testing.T, test func(*testing.T, place)) {
	for _, name := range []string{"ENRICHD_LISTEN", "ENRICHD_TOKEN", "KAFKA_BROKERS", "DATABASE_URL"} {
		t.Setenv(name, "")
	}
	var root object
	compiler := jsonschema.NewCompiler()
	if err := json.Unmarshal(written(t), &root); err != nil {
		t.Fatal(err)
	}
	if err := compiler.AddResource("pipeline.json", root); err != nil {
		t.Fatal(err)
	}
	validator := compiler.MustCompile("pipeline.json")
	var visit func(path []string, s object)
	visit = func(path []string, s object) {
		p := place{validator: validator, path: path, schema: s, forms: []object{s}}
		alternatives, _ := s["anyOf"].([]any)
		for _, form := range append(alternatives, s["items"]) {
			if form, ok := form.(object); ok {
				p.forms = append(p.forms, form)
			}
		}
		t.Run(strings.Join(path, "."), func(t *testing.T) {
			p.t = t
			test(t, p)
		})
		for _, form := range p.forms {
			properties, _ := form["properties"].(object)
			for key, child := range properties {
				visit(append(slices.Clip(path), key), child.(object))
			}
		}
	}
	visit(nil, root)
}

// listed returns the words that a fault lists after some text.
func listed(faults, after string) []string {
	m := regexp.MustCompile(after + ` ([\w-]+(?:(?:, | and | or )[\w-]+)+)(?:\n|$)`).FindStringSubmatch(faults)
	if m == nil {
		return nil
	}
	return slices.Sorted(slices.Values(regexp.MustCompile(`, | and | or `).Split(m[1], -1)))
}

// The loader lists a section's keys when it meets an unknown one, so the two can be compared both ways.
func TestKeysAreThoseOfTheLoader(t *testing.T) {
	eachPlace(t, func(t *testing.T, p place) {
		if p.schema["description"] == nil {
			t.Error("there is no description")
		}
		keys := p.gather("properties")
		_, faults, valid := p.judge(p.with("a.x", "zzzz"))
		if known := listed(faults, "the keys here are"); !slices.Equal(keys, known) || keys != nil && valid {
			t.Errorf("the schema has %v and the loader %v; the schema takes another: %v", keys, known, valid)
		}
		for _, key := range keys {
			// That a later stream needs "join" is for the loader to say.
			if _, faults, valid := p.judge(p.with(absent{}, key)); valid != (faults == "") && key != "join" {
				t.Errorf("without %s, the schema says %v and the loader %q", key, valid, faults)
			}
		}
	})
}

func TestChoicesAreThoseOfTheLoader(t *testing.T) {
	eachPlace(t, func(t *testing.T, p place) {
		if p.path == nil {
			return
		}
		choices := p.gather("enum")
		_, faults, valid := p.judge(p.with("zzzz"))
		known := listed(faults, "must be")
		isBoolean := known != nil && known[0] == "false"
		agree := !valid && (isBoolean || slices.Equal(known, choices))
		if known != nil && !agree {
			t.Errorf("the schema has %v and the loader %v", choices, known)
		}
		for _, choice := range choices {
			if _, faults, _ := p.judge(p.with(choice)); faults != "" && !strings.Contains(faults, `needs "upsert_key"`) {
				t.Errorf("%s: %s", choice, faults)
			}
		}
	})
}

func TestDefaultsAreThoseOfTheLoader(t *testing.T) {
	positions := regexp.MustCompile(`"(Line|Column)":\d+`)
	eachPlace(t, func(t *testing.T, p place) {
		value, ok := p.schema["default"]
		if !ok {
			return
		}
		t.Setenv("SETTING", fmt.Sprint(value))
		var results []string
		for _, v := range []any{absent{}, value, "${SETTING}"} {
			loaded, faults, valid := p.judge(p.with(v))
			text, err := json.Marshal(loaded)
			if faults != "" || !valid || err != nil {
				t.Fatalf("for %v, the schema says %v and the loader %q (%v)", v, valid, faults, err)
			}
			zone := loaded.Streams[len(loaded.Streams)-1].Timezone
			results = append(results, positions.ReplaceAllString(string(text), "")+zone.String())
		}
		if len(slices.Compact(results)) > 1 {
			t.Errorf("%v is not the default", value)
		}
	})
}

func TestWhatTheLoaderTakesIsValid(t *testing.T) {
	t.Setenv("SETTING", "1")
	values := []any{
		nil, true, "TRUE",
		0, 1, 256, 257, 1_000_000, 1_000_001, 0.5,
		"7", "50%", "1d12h", "1.5 GB", "64m", "id", "a.x", "auto", "never", "PLAIN",
		"${SETTING}", "${SETTING}0s", "${UNSET:-1s}",
		object{}, object{"x": "epoch_ms"}, object{"x": "%F"}, []any{}, []any{"id"},
	}
	eachPlace(t, func(t *testing.T, p place) {
		if p.path == nil {
			return
		}
		for _, v := range values {
			_, faults, valid := p.judge(p.with(v))
			if faults == "" && !valid {
				t.Errorf("the schema refuses %#v", v)
			}
			hasBound := slices.ContainsFunc(p.forms, func(form object) bool { return form["maximum"] != nil })
			_, whole := v.(int)
			onlySchemaTakes := valid && faults != ""
			if whole && hasBound && onlySchemaTakes {
				t.Errorf("the schema takes %v: %s", v, faults)
			}
		}
	})
}
