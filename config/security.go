package config

import (
	"net/url"
	"slices"
	"strings"
)

func readTLS(f field) *TLS {
	if f.absent() {
		return nil
	}
	if f.node.kind == scalarKind {
		if !f.boolean() {
			return nil
		}
		return &TLS{Text{Pos: f.pos()}, Text{Pos: f.pos()}, Text{Pos: f.pos()}}
	}
	m := f.mapping("ca", "cert", "key")
	t := &TLS{m.get("ca").optionalText(), m.get("cert").optionalText(), m.get("key").optionalText()}
	if (t.Cert.Value == "") != (t.Key.Value == "") && !m.get("cert").faulty() && !m.get("key").faulty() {
		f.failAt(f.keyPos, `"cert" and "key" need each other`)
	}
	return t
}

func readSASL(f field) *SASL {
	if f.absent() {
		return nil
	}
	m := f.mapping("mechanism", "user", "password")
	mechanism := m.require("mechanism")
	word, _ := mechanism.word()
	s := &SASL{Mechanism: strings.ToLower(word), Pos: f.keyPos} // Kafka's own files spell it in capitals
	if mechanisms := []string{"plain", "scram-sha-256", "scram-sha-512"}; !slices.Contains(mechanisms, s.Mechanism) {
		mechanism.enum(mechanisms...)
	}
	password, _ := m.require("password").text()
	s.User, _ = m.require("user").word()
	s.Password = password.Value
	return s
}

func readRegistry(f field) *SchemaRegistry {
	if f.absent() {
		return nil
	}
	m := f.mapping("url", "user", "password", "tls")
	address := m.require("url")
	word, ok := address.word()
	user := m.get("user")
	password := m.get("password")
	tls := m.get("tls")
	r := &SchemaRegistry{Text{word, address.pos()}, strings.TrimSpace(user.optionalText().Value), password.optionalText().Value, readTLS(tls)}
	switch u, err := url.Parse(word); {
	case !ok:
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "":
		address.fail("must be an http:// or https:// address")
	case strings.Contains(u.EscapedPath(), "@"): // the rest of a password, which errors would show
		address.fail(`must have its login percent-encoded; or give it as "user" and "password"`)
	case u.Scheme == "http" && r.TLS != nil:
		tls.failAt(tls.keyPos, `"tls" needs an https:// address in "url"`)
	}
	if r.Password != "" && r.User == "" && !user.faulty() {
		f.failAt(password.keyPos, `"password" needs "user"`)
	}
	return r
}
