package registry

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
)

// A ruleSet holds the rules of a data contract, which serializers apply to a message as they write it.
type ruleSet struct {
	DomainRules   []rule // to its fields
	EncodingRules []rule // to its bytes
}

type rule struct {
	Name, Kind, Type string
	Tags             []string // of the fields that it applies to; none means all fields
	Disabled         bool
}

// unreadable returns why the messages of a schema do not hold their values, or nil. An encrypted field is still a
// valid string or bytes, so nothing but the rule shows it.
func (d *document) unreadable(references []Reference) error {
	for _, r := range d.RuleSet.EncodingRules {
		if !r.Disabled && r.Kind != "CONDITION" && !r.encrypts() {
			return fmt.Errorf("its rule %q (%s) encodes the payload, and enrichd does not run rules", r.Name, r.Type)
		}
	}
	const advice = "enrichd does not decrypt, so read a topic with the plain values"
	mayOccur := func(tag string) bool { return d.mayHaveTag(tag, references) }
	for _, r := range slices.Concat(d.RuleSet.EncodingRules, d.RuleSet.DomainRules) {
		switch {
		case r.Disabled || !r.encrypts():
		case strings.EqualFold(r.Type, "ENCRYPT_PAYLOAD"):
			return fmt.Errorf("its rule %q encrypts the payload; %s", r.Name, advice)
		case len(r.Tags) == 0 || slices.ContainsFunc(r.Tags, mayOccur):
			return fmt.Errorf("its rule %q encrypts fields; %s", r.Name, advice)
		}
	}
	return nil
}

func (r rule) encrypts() bool { return strings.HasPrefix(strings.ToUpper(r.Type), "ENCRYPT") }

// mayHaveTag is false only if no field can have a tag. A registry's default rules are added to every schema, also to
// those in which they find nothing to encrypt.
func (d *document) mayHaveTag(tag string, references []Reference) bool {
	for _, tags := range d.Metadata.Tags {
		if slices.Contains(tags, tag) {
			return true
		}
	}
	mayBeEscaped := strings.ContainsFunc(tag, func(c rune) bool {
		return c < ' ' || c > '~' || strings.ContainsRune(`"'\/<>&`, c)
	})
	notFetched := len(references) == 0 && len(d.References) > 0
	inReference := slices.ContainsFunc(references, func(r Reference) bool { return mentions(r.Text, tag) })
	cannotTell := mayBeEscaped || notFetched
	return cannotTell || inReference || mentions(d.Schema, tag)
}

// mentions reports whether a word occurs in a schema, which may be a Protobuf descriptor in base64.
func mentions(schema, word string) bool {
	descriptor, _ := base64.StdEncoding.DecodeString(schema)
	return strings.Contains(schema, word) || strings.Contains(string(descriptor), word)
}
