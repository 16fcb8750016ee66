package enrich

import (
	"crypto/tls"
	"errors"
	"log/slog"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/util/tlsfiles"
)

// newKafkaClient returns a client with the pipeline's TLS and SASL, or why there can be none.
func newKafkaClient(c config.Kafka, log *slog.Logger) (*conn.Client, config.Faults) {
	secure, faults := readTLSFiles("kafka.tls", c.TLS)
	if faults != nil {
		return nil, faults
	}
	settings := conn.Config{Brokers: c.Brokers, TLS: secure, Log: log}
	if s := c.SASL; s != nil {
		settings.SASL = &conn.SASL{Mechanism: s.Mechanism, User: s.User, Password: s.Password}
	}
	return conn.NewClient(settings), nil
}

// readTLSFiles loads the files named under key. It returns nil for nil.
func readTLSFiles(key string, files *config.TLS) (*tls.Config, config.Faults) {
	if files == nil {
		return nil, nil
	}
	secure, err := tlsfiles.Load(files.CA.Value, files.Cert.Value, files.Key.Value)
	if bad, ok := errors.AsType[*tlsfiles.Error](err); ok {
		named := map[tlsfiles.Role]config.Text{tlsfiles.CA: files.CA, tlsfiles.Cert: files.Cert, tlsfiles.Key: files.Key}
		return nil, config.Faults{{Pos: named[bad.Role].Pos, Message: key + "." + string(bad.Role) + ": " + bad.Error()}}
	}
	return secure, nil
}

// refusedByKafka reports whether err blames the TLS or SASL settings, and then notes the fault.
func (c *checker) refusedByKafka(err error) bool {
	refused, ok := errors.AsType[*conn.RefusedError](err)
	if !ok {
		return false
	}
	k := c.config.Kafka
	pos := k.Pos
	switch {
	case refused.Setting == conn.SettingSASL && k.SASL != nil:
		pos = k.SASL.Pos
	case refused.Setting == conn.SettingCert && k.TLS != nil:
		pos = k.TLS.Cert.Pos
	case refused.Setting == conn.SettingTLS && k.TLS != nil:
		pos = k.TLS.CA.Pos
	}
	c.fault(pos, "Kafka %v", err)
	return true
}
