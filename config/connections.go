package config

import (
	"cmp"
	"errors"
	"net"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/api/listen"
)

func readKafka(f field) Kafka {
	m := f.mapping("brokers", "tls", "sasl", "schema_registry", "session_timeout", "client_id", "rack")
	brokers := m.get("brokers")
	return Kafka{
		Brokers:        readBrokers(brokers),
		Pos:            brokers.pos(),
		SessionTimeout: m.get("session_timeout").duration(10*time.Second, time.Second, time.Hour),
		ClientID:       cmp.Or(readKafkaLabel(m.get("client_id")), "enrichd"),
		Rack:           readKafkaLabel(m.get("rack")),
		TLS:            readTLS(m.get("tls")),
		SASL:           readSASL(m.get("sasl")),
		SchemaRegistry: readRegistry(m.get("schema_registry")),
	}
}

// readKafkaLabel reads a text that is sent along with requests.
func readKafkaLabel(f field) string {
	const longest = 255
	label := f.optionalText().Value
	if len(label) > longest {
		f.fail("must be at most %d bytes long", longest)
	}
	return label
}

func readBrokers(f field) []string {
	if f.node == nil || f.node.kind != listKind {
		return splitBrokers(f, f.textOrVariable("KAFKA_BROKERS").Value)
	}
	var brokers []string
	for _, item := range f.list("a broker") {
		s, _ := item.word()
		brokers = append(brokers, splitBrokers(item, s)...)
	}
	return brokers
}

var brokerAddress = regexp.MustCompile(`^(?:([\w.-]+)|\[([\w:.%]+)\])(?::([0-9]+))?$`)

// splitBrokers reads addresses between commas, and gives Kafka's usual port to those without one.
func splitBrokers(f field, s string) []string {
	var brokers []string
	for addr := range strings.SplitSeq(s, ",") {
		addr = strings.TrimSpace(addr)
		if addr == "" {
			continue
		}
		m := brokerAddress.FindStringSubmatch(addr)
		if m == nil {
			f.fail("must be host:port, without a scheme; separate several with commas")
			return nil
		}
		port := cmp.Or(m[3], "9092")
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			f.fail("must have a port from 1 to 65535")
			return nil
		}
		brokers = append(brokers, net.JoinHostPort(m[1]+m[2], port))
	}
	return brokers
}

func readPostgres(f field) Postgres {
	m := f.mapping("master", "warehouse", "max_connections")
	p := Postgres{
		Master:         m.get("master").textOrVariable("DATABASE_URL"),
		MaxConnections: m.get("max_connections").integer(4, 1, 256),
	}
	if warehouse := m.get("warehouse"); !warehouse.absent() {
		p.Warehouse = warehouse.optionalText()
	}
	p.Warehouse.Value = strings.TrimSpace(p.Warehouse.Value)
	if p.Warehouse.Value == "" {
		p.Warehouse = p.Master
	}
	return p
}

func readAdmin(f field) Admin {
	m := f.mapping("listen", "token")
	addr := m.get("listen")
	token := m.get("token")
	a := Admin{
		Listen: addr.textOrVariable("ENRICHD_LISTEN"),
		Token:  token.textOrVariable("ENRICHD_TOKEN").Value,
	}
	a.Listen.Value = cmp.Or(a.Listen.Value, listen.Default)
	err := listen.Check(a.Listen.Value, a.Token)
	alreadyReported := token.faulty() && errors.Is(err, listen.ErrNeedsToken)
	if err != nil && !alreadyReported {
		addr.failAt(a.Listen.Pos, err.Error())
	}
	return a
}
