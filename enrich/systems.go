package enrich

import (
	"context"
	"log/slog"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/format/registry"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/masterdata"
)

// systems are the clients of a pipeline. Each connects when it is first used.
type systems struct {
	kafka     *conn.Client     // nil if it is not needed
	master    master.DB        // nil without lookups
	warehouse *store.DB        // nil if it is not needed
	registry  *registry.Client // nil if there is none
}

func connect(c *config.Pipeline, log *slog.Logger, needKafka, needWarehouse bool) (*systems, error) {
	var faults config.Faults
	sys := &systems{}
	open := func(key string, url config.Text, open func(url string) error) {
		if url.Value == "" {
			faults = append(faults, config.Fault{Pos: url.Pos, Message: "no database is named; set postgres." + key + " or DATABASE_URL"})
		} else if err := open(url.Value); err != nil {
			faults = append(faults, config.Fault{Pos: url.Pos, Message: "postgres." + key + ": " + err.Error()})
		}
	}
	if len(c.Lookups) > 0 {
		open("master", c.Postgres.Master, func(url string) (err error) {
			db, err := masterdata.Open(url, masterdata.Options{MaxConnections: c.Postgres.MaxConnections, Log: log})
			sys.master = master.Of(db)
			return err
		})
	}
	if needWarehouse && (faults == nil || c.Postgres.Warehouse.Value != c.Postgres.Master.Value) {
		open("warehouse", c.Postgres.Warehouse, func(url string) (err error) {
			fetch := func(ctx context.Context, messages []*deadletter.Message) error {
				return refetch(ctx, sys.kafka, messages)
			}
			sys.warehouse, err = store.Open(url, c.Name, store.Options{Log: log, Fetch: fetch})
			return err
		})
	}
	switch {
	case !needKafka:
	case len(c.Kafka.Brokers) == 0:
		faults = append(faults, config.Fault{Pos: c.Kafka.Pos, Message: "no broker is named; set kafka.brokers or KAFKA_BROKERS"})
	default:
		client, bad := newKafkaClient(c.Kafka, log)
		sys.kafka = client
		faults = append(faults, bad...)
	}
	if r := c.Kafka.SchemaRegistry; r != nil {
		secure, bad := readTLSFiles("kafka.schema_registry.tls", r.TLS)
		sys.registry = registry.New(registry.Config{URL: r.URL.Value, User: r.User, Password: r.Password, TLS: secure, Log: log})
		faults = append(faults, bad...)
	}
	if faults != nil {
		sys.close()
		return nil, faults
	}
	return sys, nil
}

func (s *systems) close() {
	if s.kafka != nil {
		s.kafka.Close()
	}
	if s.registry != nil {
		s.registry.Close()
	}
	if s.master != nil {
		s.master.Close()
	}
	if s.warehouse != nil {
		s.warehouse.Close()
	}
}
