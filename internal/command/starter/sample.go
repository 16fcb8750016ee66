package starter

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/format/registry"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/kafka/login"
	"github.com/enrichd/enrichd/internal/util/bytesize"
	"github.com/enrichd/enrichd/internal/util/suggest"
	"github.com/enrichd/enrichd/internal/util/tlsfiles"
)

// sample reads the newest records of a topic, and finds out how they are written and what they hold.
func sample(ctx context.Context, settings config.Kafka, topic string, count int, log *slog.Logger) (*stream, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute) // the registry's client would wait for ever
	defer cancel()
	client, err := newKafkaClient(settings, log)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	records, err := newest(ctx, client, topic, count)
	if err != nil {
		return nil, err
	}
	var schemas *registry.Client
	if r := settings.SchemaRegistry; r != nil {
		schemas = registry.New(registry.Config{URL: r.URL.Value, User: r.User, Password: r.Password, Log: log})
		defer schemas.Close()
		if err := schemas.Check(ctx); errors.Is(err, registry.ErrDenied) {
			return nil, Mistake(err.Error())
		} else if err != nil {
			return nil, fmt.Errorf("asking the schema registry: %w", err)
		}
	}
	return readStream(ctx, topic, records, schemas)
}

func newKafkaClient(settings config.Kafka, log *slog.Logger) (*conn.Client, error) {
	var secure *tls.Config
	if files := settings.TLS; files != nil {
		var err error
		if secure, err = tlsfiles.Load(files.CA.Value, files.Cert.Value, files.Key.Value); err != nil {
			return nil, mistakef("TLS: %v", err)
		}
	}
	var sasl *conn.SASL
	if s := settings.SASL; s != nil {
		sasl = login.New(s, nil, log)
	}
	return conn.NewClient(conn.Config{
		Brokers:  settings.Brokers,
		TLS:      secure,
		SASL:     sasl,
		Log:      log,
		ClientID: settings.ClientID,
		Rack:     settings.Rack,
	}), nil
}

// newest returns up to count records, and fewer if the very newest are large.
func newest(ctx context.Context, client *conn.Client, topic string, count int) (records []kafka.Record, err error) {
	const first, mostBytes = 4, 64 * bytesize.MiB
	options := fetch.Options{BufferBytes: 4 * bytesize.MiB, BatchBytes: 64 * bytesize.KiB}
	largest := 1
	read := func(count int) error {
		records = nil
		return fetch.Newest(ctx, client, topic, count, options, func(b *kafka.Batch) error {
			r := b.Record(0)
			records = append(records, r)
			largest = max(largest, len(r.Key)+len(r.Value))
			return nil
		})
	}
	if _, err = client.Topic(ctx, topic); err == nil {
		err = read(min(count, first))
	}
	if err == nil && len(records) == first {
		err = read(min(count, max(first, mostBytes/largest)))
	}
	_, refused := errors.AsType[*conn.RefusedError](err)
	switch {
	case errors.Is(err, conn.ErrUnknownTopic):
		all, _ := client.Topics(ctx) // without them there is just no hint
		return nil, mistakef("there is no topic %q%s", topic, suggest.Hint(topic, slices.Sorted(maps.Keys(all))))
	case errors.Is(err, conn.ErrDenied):
		return nil, mistakef("topic %q: %v", topic, err)
	case refused:
		return nil, mistakef("Kafka %v", err)
	case err != nil:
		return nil, fmt.Errorf("asking Kafka: %w", err)
	case len(records) == 0:
		return nil, fmt.Errorf("the topic %q is empty; write a typical record to it, so that its fields can be seen", topic)
	}
	return records, nil
}
