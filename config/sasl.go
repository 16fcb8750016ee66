package config

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

var (
	mechanisms   = []string{"plain", "scram-sha-256", "scram-sha-512", "oauthbearer", "aws-msk-iam"}
	passwordKeys = []string{"user", "password"}
	oauthKeys    = []string{"token_url", "client_id", "client_secret", "scope", "extensions", "tls"}

	// These are the forms of RFC 7628, which brokers enforce.
	extensionName  = regexp.MustCompile(`^[A-Za-z]+$`)
	extensionValue = regexp.MustCompile(`^[\x20-\x7E\t\r\n]+$`)
)

func readSASL(f field) *SASL {
	if f.absent() {
		return nil
	}
	m := f.mapping(slices.Concat([]string{"mechanism"}, passwordKeys, oauthKeys)...)
	mechanism := m.require("mechanism")
	word, _ := mechanism.word()
	// Kafka's own files spell a mechanism in capitals, and AWS_MSK_IAM with underscores.
	s := &SASL{Mechanism: strings.ReplaceAll(strings.ToLower(word), "_", "-"), Pos: f.keyPos}
	if !slices.Contains(mechanisms, s.Mechanism) {
		mechanism.enum(mechanisms...)
	}
	meantOAuth := mechanism.faulty() && !m.get("token_url").absent()
	var otherKeys []string
	switch {
	case s.Mechanism == "aws-msk-iam":
		otherKeys = slices.Concat(passwordKeys, oauthKeys)
	case s.Mechanism == "oauthbearer" || meantOAuth:
		s.OAuth = readOAuth(m)
		otherKeys = passwordKeys
	case word != "" && mechanism.faulty(): // which keys it needs is not known
	default:
		password, _ := m.require("password").text()
		s.User, _ = m.require("user").word()
		s.Password = password.Value
		otherKeys = oauthKeys
	}
	for _, key := range otherKeys {
		other := m.get(key)
		if other.node != nil && !mechanism.faulty() {
			other.failAt(other.keyPos, fmt.Sprintf("%q does not go with the mechanism %s", key, s.Mechanism))
		}
	}
	return s
}

func readOAuth(m mapping) *OAuth {
	tls := m.get("tls")
	o := &OAuth{
		Scope:      strings.TrimSpace(m.get("scope").optionalText().Value),
		Extensions: readExtensions(m.get("extensions")),
		TLS:        readTLS(tls),
	}
	o.ClientID, _ = m.require("client_id").word()
	o.ClientSecret, _ = m.require("client_secret").word()

	address := m.require("token_url")
	word, ok := address.word()
	o.TokenURL = word
	u, err := url.Parse(word)
	switch {
	case !ok:
	case err != nil || !isHTTP(u):
		address.fail("must be an http:// or https:// address")
	case u.User != nil || strings.Contains(u.EscapedPath(), "@"): // a slash in a password ends the host early
		address.fail(`must not hold a login; give that as "client_id" and "client_secret"`)
	case u.Scheme == "http" && o.TLS != nil:
		tls.failAt(tls.keyPos, `"tls" needs an https:// address in "token_url"`)
	}
	return o
}

func readExtensions(f field) map[string]string {
	extensions := map[string]string{}
	for _, p := range f.pairs("from names to values") {
		name := p.key.Value
		if !extensionName.MatchString(name) || name == "auth" {
			p.value.failAt(p.key.Pos, `the name of an extension must have only letters, and must not be "auth"`)
		}
		value, ok := p.value.word()
		if ok && !extensionValue.MatchString(value) {
			p.value.fail("must have only printable ASCII characters")
		}
		extensions[name] = value
	}
	return extensions
}
