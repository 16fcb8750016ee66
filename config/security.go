package config

import (
	"net/url"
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
		none := Text{Pos: f.pos()}
		return &TLS{CA: none, Cert: none, Key: none}
	}
	m := f.mapping("ca", "cert", "key")
	cert := m.get("cert")
	key := m.get("key")
	t := &TLS{CA: m.get("ca").optionalText(), Cert: cert.optionalText(), Key: key.optionalText()}
	onlyOne := (t.Cert.Value == "") != (t.Key.Value == "")
	if onlyOne && !cert.faulty() && !key.faulty() {
		f.failAt(f.keyPos, `"cert" and "key" need each other`)
	}
	return t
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
	r := &SchemaRegistry{
		URL:      Text{word, address.pos()},
		User:     strings.TrimSpace(user.optionalText().Value),
		Password: password.optionalText().Value,
		TLS:      readTLS(tls),
	}
	u, err := url.Parse(word)
	switch {
	case !ok:
	case err != nil || !isHTTP(u):
		address.fail("must be an http:// or https:// address")
	case strings.Contains(u.EscapedPath(), "@"):
		// A slash in the password has ended the host early. The rest is now in the path, which errors would show.
		address.fail(`must have its login percent-encoded; or give it as "user" and "password"`)
	case u.Scheme == "http" && r.TLS != nil:
		tls.failAt(tls.keyPos, `"tls" needs an https:// address in "url"`)
	}
	if r.Password != "" && r.User == "" && !user.faulty() {
		f.failAt(password.keyPos, `"password" needs "user"`)
	}
	return r
}

func isHTTP(u *url.URL) bool {
	return (u.Scheme == "http" || u.Scheme == "https") && u.Host != ""
}
