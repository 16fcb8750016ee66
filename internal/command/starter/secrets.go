package starter

import (
	"regexp"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// More people can read a warehouse than its sources, so a draft copies no secret. It writes the column as a comment,
// which costs the user one keystroke where the guess is wrong.

var (
	// secretName matches a name's words, joined by "_". The secret is the last word but for those that say how it is
	// stored, so password_hash is one, and password_changed_at and token_count are not. Plurals count only where
	// listed: prompt_tokens is a number.
	secretName = regexp.MustCompile(`(` +
		`pass_?(words?|wd|phrase|code)|secrets?|credentials?|token|` +
		`(api|private|access|secret|signing|encryption|auth|session|hmac|ssh|license)_?keys?|` +
		`(api|access|refresh|auth)_?tokens|(recovery|backup|otp|mfa|2fa|security|reset)_?codes?|security_?answer|` +
		`(credit_?)?card_?(number|no|num)|social_?security_?(number|no)|connection_?string|session_?cookie|` +
		`(^|_)(pwd|pw|pwhash|otp|totp|jwt|cvv|cvc|ssn|authorization)|^(user_|db_)?(pass|pin|salt|cookie)` +
		`)(_?(hash|hashed|digest|salt|crypt|encrypted|enc|plain|plaintext|text|value|pem|hex|b64|base64|` +
		`md5|sha|bcrypt|confirm|confirmation|hint|seed|old|new|[0-9]+))*$`)

	// secretValue matches the hashes of crypt(3) and PostgreSQL, private keys, JSON Web Tokens, and URLs with a password.
	secretValue = regexp.MustCompile(`^(\$(2[abxy]|argon2(id|i|d)|scrypt|pbkdf2[\w-]*|[156y])\$.{16}|pbkdf2_sha\d+\$|` +
		`SCRAM-SHA-256\$|-----BEGIN [A-Z ]*PRIVATE KEY|(Bearer )?eyJ[\w-]+\.eyJ[\w-]+\.|` +
		`[a-z][a-z0-9+:]*://[^/:@ ]*:[^/@ ]+@)`)
)

func isSecretName(name string) bool { return secretName.MatchString(strings.Join(words(name), "_")) }

// looksSecret reports whether a source is a secret, lies inside one or holds one, by names and sampled values.
func (s *source) looksSecret() bool {
	values := s.present()
	isFlag := len(values) > 0 && !slices.ContainsFunc(values, func(v value.Value) bool { return v.Kind() != value.Bool })
	if isFlag || s.column != nil && s.column.Type.Class == pg.Bool { // such as has_password
		return false
	}
	return slices.ContainsFunc(s.fullPath(), isSecretName) || slices.ContainsFunc(values, holdsSecret)
}

func holdsSecret(v value.Value) bool {
	if v.Kind() == value.String {
		raw, err := jsonscan.Validate(v.Str()) // a master's JSON is sampled as text
		if err != nil {
			return secretValue.MatchString(v.Str())
		}
		return holdsSecret(value.OfJSON(raw))
	}
	if v.Kind() != value.JSON {
		return false
	}
	if v.IsObject() {
		for name, raw := range jsonscan.Members(v.Str()) {
			member := value.OfJSON(raw)
			if isSecretName(name) && member.Kind() != value.Bool || holdsSecret(member) {
				return true
			}
		}
	}
	if strings.HasPrefix(v.Str(), "[") {
		for raw := range jsonscan.Elements(v.Str()) {
			if holdsSecret(value.OfJSON(raw)) {
				return true
			}
		}
	}
	return false
}

// withholdSecret comments a column out if it would copy a secret. required says that the table cannot do without it.
func (p *pipeline) withholdSecret(c *column, required bool) {
	isWholeRecord := c.expression == p.stream.name
	switch {
	case isWholeRecord && slices.ContainsFunc(p.stream.fields, (*source).looksSecret):
		c.note = "left out: the record has a field that looks like a secret"
	case c.source != nil && c.source.looksSecret():
		c.note = "left out: it looks like a secret"
	default:
		return
	}
	c.withheld = true
	c.todo = ""
	if required {
		c.todo = c.name + " is required, but is left out as a secret; check fails until it has a source."
	}
}

func onlySecrets(table string) error {
	return mistakef("all that would fill a column of %s looks like a secret; write this pipeline by hand", table)
}
