package promises

import (
	"encoding/json"
	"path"
	"regexp"
	"slices"
	"strings"
)

// A schema is the part of a JSON Schema that makes promises.
type schema struct {
	Ref     string `json:"$ref"`
	Type    typeNames
	Format  string
	Enum    []json.RawMessage
	Const   json.RawMessage
	Default json.RawMessage
	Pattern string

	Minimum, Maximum json.Number

	Items                *schema
	Properties           map[string]*schema
	AdditionalProperties json.RawMessage // a schema, or a boolean
	Required             []string
	Else                 *schema // holds the required keys of a section of the pipeline file
	AnyOf, OneOf         []*schema

	Definitions map[string]*schema
}

// typeNames are written as one name or as a list.
type typeNames []string

func (names *typeNames) UnmarshalJSON(data []byte) error {
	var name string
	if json.Unmarshal(data, &name) == nil {
		*names = typeNames{name}
		return nil
	}
	return json.Unmarshal(data, (*[]string)(names))
}

// mapValues returns the schema of the values under keys that the user chooses, or nil if there are no such keys.
func (s *schema) mapValues() *schema {
	var values *schema
	if json.Unmarshal(s.AdditionalProperties, &values) != nil {
		return nil
	}
	return values
}

// patternSamples stand for the kinds of text that patterns take. A snapshot lists those that a pattern matches, and not
// the pattern itself, so that the pattern may be rewritten or widened.
var patternSamples = []string{
	"${NAME}", "${NAME:-x}", "7", "0.5", "50%", "500ms", "1d12h", "64MiB", "1.5 GB", "true", "PLAIN", "a.b-c_d", "%Y-%m",
}

// A schemaWalk adds an item to a surface for each value that a schema describes. Items are named by their paths, in
// which [] is an element of a list and * is a key that the user chooses.
type schemaWalk struct {
	surface     Surface
	definitions map[string]*schema // what a $ref can name
	// describe is describeInput or describeOutput. They differ since more choice is harmless in what users write, and
	// breaks the programs that read what enrichd writes.
	describe func(surface Surface, item string, s *schema)
}

func (w schemaWalk) visit(item string, s *schema) {
	if s == nil {
		return
	}
	if s.Ref != "" {
		w.visit(item, w.definitions[path.Base(s.Ref)])
	}
	w.surface.add(item)
	for _, value := range s.Enum {
		w.surface.add(item, "value "+string(value))
	}
	w.describe(w.surface, item, s)

	for _, form := range slices.Concat(s.AnyOf, s.OneOf) {
		w.visit(item, form)
	}
	for key, value := range s.Properties {
		w.visit(item+"."+key, value)
	}
	w.visit(item+".*", s.mapValues())
	w.visit(item+"[]", s.Items)
}

// describeInput records what a user may write. Each type is a fact of its own, so that more may be added.
func describeInput(surface Surface, item string, s *schema) {
	anyText := s.Enum == nil && s.Pattern == ""
	for _, name := range s.Type {
		if name != "string" || anyText {
			surface.add(item, "type "+name)
		}
	}
	if s.Pattern != "" {
		pattern := regexp.MustCompile(s.Pattern)
		for _, sample := range patternSamples {
			if pattern.MatchString(sample) {
				surface.add(item, "takes "+sample)
			}
		}
	}
	for kind, value := range map[string]string{
		"value":   string(s.Const),
		"default": string(s.Default),
		"minimum": s.Minimum.String(),
		"maximum": s.Maximum.String(),
	} {
		if value != "" {
			surface.add(item, kind+" "+value)
		}
	}
	describeRequiredKeys(surface, item, s)
}

// describeRequiredKeys gives the required keys to an item of their own, ITEM{}. A key that took only a word may thus
// come to take a mapping too, whatever that mapping requires.
func describeRequiredKeys(surface Surface, item string, s *schema) {
	item += "{}"
	if s.Properties == nil && !slices.Contains(s.Type, "object") {
		if s.Required != nil { // one of several ways to complete a mapping, to which more may be added
			surface.add(item, "complete with "+strings.Join(s.Required, " and "))
		}
		return
	}
	required := s.Required
	if s.Else != nil {
		required = slices.Concat(required, s.Else.Required)
	}
	surface.add(item)
	for _, key := range required {
		surface.add(item, "requires "+key)
	}
}

// describeOutput records what a program may expect to read. The types are one fact, so that none may be added.
func describeOutput(surface Surface, item string, s *schema) {
	if s.Type != nil {
		surface.add(item, "type "+strings.Join(s.Type, " or "))
	}
	if s.Format == "date-time" {
		surface.add(item, "format "+s.Format)
	}
	for _, key := range s.Required {
		surface.add(item+"."+key, "always present")
	}
}

// pipelineKeys describes the pipeline file, given its JSON Schema.
func pipelineKeys(jsonSchema []byte) (Surface, error) {
	var root schema
	if err := json.Unmarshal(jsonSchema, &root); err != nil {
		return nil, err
	}
	walk := schemaWalk{surface: Surface{}, definitions: root.Definitions, describe: describeInput}
	walk.visit("pipeline", &root)
	return walk.surface, nil
}
