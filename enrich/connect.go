package enrich

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/format/registry"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/login"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/tlsfiles"
	"github.com/enrichd/enrichd/masterdata"
)

// needs says which systems a command uses, beside the master and the registry that the file names.
type needs struct {
	kafka, warehouse bool
}

// A connector makes the clients of a pipeline, and gathers what is wrong with their settings.
type connector struct {
	plan.Findings
	file  *config.Pipeline
	log   *slog.Logger
	guard store.Guard
	sys   plan.Systems
}

// connect returns clients that have yet to reach their servers. Give them to disconnect.
func (p *Pipeline) connect(need needs) (plan.Systems, error) {
	c := &connector{file: p.config, log: p.log, guard: p.console.Floods}
	databases := p.config.Postgres
	if len(p.config.AllLookups()) > 0 {
		c.openDatabase("master", databases.Master, c.openMaster)
	}
	alreadyRefused := c.Faults != nil && databases.Warehouse.Value == databases.Master.Value
	if need.warehouse && !alreadyRefused {
		c.openDatabase("warehouse", databases.Warehouse, c.openStore)
	}
	if need.kafka {
		c.openKafka()
	}
	if r := p.config.Kafka.SchemaRegistry; r != nil {
		c.sys.Registry = registry.New(registry.Config{
			URL:      r.URL.Value,
			User:     r.User,
			Password: r.Password,
			TLS:      c.loadTLS("kafka.schema_registry.tls", r.TLS),
			Log:      p.log,
		})
	}
	if c.Faults != nil {
		disconnect(c.sys)
		return plan.Systems{}, c.Faults
	}
	return c.sys, nil
}

func disconnect(sys plan.Systems) {
	if sys.Kafka != nil {
		sys.Kafka.Close()
	}
	if sys.Registry != nil {
		sys.Registry.Close()
	}
	if sys.Master != nil {
		sys.Master.Close()
	}
	if sys.Store != nil {
		sys.Store.Close()
	}
}

func (c *connector) openDatabase(key string, url config.Text, open func(url string) error) {
	if url.Value == "" {
		c.Fault(url.Pos, "no database is named; set postgres.%s or DATABASE_URL", key)
	} else if err := open(url.Value); err != nil {
		c.Fault(url.Pos, "postgres.%s: %v", key, err)
	}
}

func (c *connector) openMaster(url string) error {
	db, err := masterdata.Open(url, masterdata.Options{MaxConnections: c.file.Postgres.MaxConnections, Log: c.log})
	if err == nil {
		c.sys.Master = master.Of(db)
	}
	return err
}

func (c *connector) openStore(url string) (err error) {
	refetch := func(ctx context.Context, messages []*deadletter.Message) error {
		return source.Refetch(ctx, c.sys.Kafka, messages)
	}
	c.sys.Store, err = store.Open(url, c.file.Name, store.Options{Log: c.log, Fetch: refetch, Guard: c.guard})
	return err
}

func (c *connector) openKafka() {
	k := c.file.Kafka
	if len(k.Brokers) == 0 {
		c.Fault(k.Pos, "no broker is named; set kafka.brokers or KAFKA_BROKERS")
		return
	}
	settings := conn.Config{Brokers: k.Brokers, TLS: c.loadTLS("kafka.tls", k.TLS), Log: c.log}
	settings.ClientID = k.ClientID
	settings.Rack = k.Rack
	if s := k.SASL; s != nil {
		var tokenServerTLS *tls.Config
		if s.OAuth != nil {
			tokenServerTLS = c.loadTLS("kafka.sasl.tls", s.OAuth.TLS)
		}
		settings.SASL = login.New(s, tokenServerTLS, c.log)
	}
	c.sys.Kafka = conn.NewClient(settings)
}

// loadTLS reads the files that are named under a key. It returns nil for nil.
func (c *connector) loadTLS(key string, files *config.TLS) *tls.Config {
	if files == nil {
		return nil
	}
	secure, err := tlsfiles.Load(files.CA.Value, files.Cert.Value, files.Key.Value)
	if bad, ok := errors.AsType[*tlsfiles.Error](err); ok {
		named := map[tlsfiles.Role]config.Text{tlsfiles.CA: files.CA, tlsfiles.Cert: files.Cert, tlsfiles.Key: files.Key}
		c.Fault(named[bad.Role].Pos, "%s.%s: %v", key, bad.Role, bad)
	}
	return secure
}
