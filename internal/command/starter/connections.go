package starter

import (
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// Connections say how to reach the systems. What is empty is left to the variables that a pipeline file defaults to.
// The passwords of SASL and the registry are in KAFKA_PASSWORD and REGISTRY_PASSWORD.
type Connections struct {
	Brokers                string
	TLS                    bool
	CA, Cert, Key          string
	SASL, SASLUser         string
	Registry, RegistryUser string
	Database, Warehouse    string
}

// settings reads the connections as those of a pipeline file, so the defaults and the checks are the same.
func (c Connections) settings() (*config.Pipeline, error) {
	if u, err := url.Parse(c.Registry); err == nil && u.User != nil {
		return nil, Mistake("--registry must hold no login; give --registry-user and set REGISTRY_PASSWORD")
	}
	if strings.EqualFold(c.SASL, "oauthbearer") {
		return nil, Mistake("init cannot log in with oauthbearer; draft from a cluster that takes another login")
	}
	var p page
	c.printKafka(&p)
	p.line(0, "name: init\nstreams: [{name: s, topic: t}]\noutput: {table: t, columns: {c: s.c}}\nadmin: {listen: none}")
	settings, err := config.Parse("", []byte(p.String()))
	if faults, ok := errors.AsType[config.Faults](err); ok {
		return nil, Mistake("the settings for Kafka: " + faults[0].Message)
	}
	if len(settings.Kafka.Brokers) == 0 {
		return nil, Mistake("no broker is named; give --brokers or set KAFKA_BROKERS")
	}
	if c.Database != "" {
		settings.Postgres.Master.Value = c.Database
		settings.Postgres.Warehouse.Value = c.Database
	}
	if c.Warehouse != "" {
		settings.Postgres.Warehouse.Value = c.Warehouse
	}
	return settings, nil
}

func (c Connections) printKafka(p *page) {
	var section page
	section.optional(1, "brokers", c.Brokers)
	if c.CA+c.Cert+c.Key != "" {
		section.line(1, "tls:")
		section.optional(2, "ca", c.CA)
		section.optional(2, "cert", c.Cert)
		section.optional(2, "key", c.Key)
	} else if c.TLS {
		section.line(1, "tls: true")
	}
	if c.SASL+c.SASLUser != "" {
		section.line(1, "sasl:")
		section.optional(2, "mechanism", c.SASL)
		section.optional(2, "user", c.SASLUser)
		if !strings.HasPrefix(strings.ToLower(c.SASL), "aws") {
			section.line(2, "password: ${KAFKA_PASSWORD}")
		}
	}
	if c.Registry+c.RegistryUser != "" {
		section.line(1, "schema_registry:")
		section.optional(2, "url", c.Registry)
		section.optional(2, "user", c.RegistryUser)
		if c.RegistryUser != "" {
			section.line(2, "password: ${REGISTRY_PASSWORD}")
		}
	}
	if c.Brokers == "" {
		p.comment(0, "The brokers are those of KAFKA_BROKERS.")
	}
	if len(section.lines) > 0 {
		p.line(0, "kafka:")
		p.lines = append(p.lines, section.lines...)
	}
}

func (c Connections) printPostgres(p *page) {
	if c.Database == "" {
		p.comment(0, "The database is that of DATABASE_URL.")
	}
	if c.Database+c.Warehouse != "" {
		p.line(0, "postgres:")
	}
	for _, db := range [][2]string{{"master", c.Database}, {"warehouse", c.Warehouse}} {
		public, hadPassword := withoutPassword(db[1])
		if hadPassword {
			p.todo(1, "the password is left out: set PGPASSWORD, use ~/.pgpass, or name a variable here, as in ${DATABASE_URL}.")
		}
		p.optional(1, db[0], public)
	}
}

// connectionPair is one setting of a connection string in the form key=value.
var connectionPair = regexp.MustCompile(`(?s)([^=\s]+)\s*=\s*(?:'(?:[^'\\]|\\.)*'|(?:[^\s\\]|\\.)*)`)

// withoutPassword takes the passwords out of a connection string that the driver has accepted.
func withoutPassword(connString string) (public string, had bool) {
	secret := func(setting string) bool {
		key, _, _ := strings.Cut(setting, "=")
		key, err := url.QueryUnescape(key)
		is := err != nil || strings.Contains(strings.ToLower(key), "password")
		had = had || is
		return is
	}
	scheme, rest, _ := strings.Cut(connString, "://")
	if scheme != "postgres" && scheme != "postgresql" {
		public = strings.Join(slices.DeleteFunc(connectionPair.FindAllString(connString, -1), secret), " ")
		return public, had
	}
	public = scheme + "://"
	if at := strings.IndexAny(rest, "@/"); at >= 0 && rest[at] == '@' {
		var user string
		user, _, had = strings.Cut(rest[:at], ":")
		public = public + user + "@"
		rest = rest[at+1:]
	}
	rest, query, _ := strings.Cut(rest, "?")
	query = strings.Join(slices.DeleteFunc(strings.Split(query, "&"), secret), "&")
	public = strings.TrimSuffix(public+rest+"?"+query, "?")
	if strings.Contains(public, "password=") {
		return "", true // an @ in the query has hidden where that starts
	}
	return public, had
}

// asMistake makes a Mistake of an error of PostgreSQL's that a retry would not fix.
func asMistake(err error) error {
	if problem, ok := errors.AsType[pg.Problem](err); ok {
		return Mistake(problem)
	}
	if mistake := pg.Mistake(err); mistake != nil {
		return Mistake("PostgreSQL says: " + mistake.Message)
	}
	return err
}
