package access

import (
	"net"
	"strings"
	"syscall"
	"testing"

	"github.com/enrichd/enrichd/internal/kafka/conn"
)

func TestAdviceFitsTheMistake(t *testing.T) {
	for _, c := range []struct {
		source, advertised string
		err                error
		text               string
	}{
		{"localhost:9092", "kafka:9092", &net.OpError{Err: new(net.DNSError)}, "the name kafka is not known here"},
		{"kafka:9092", "localhost:9092", syscall.ECONNREFUSED, "localhost leads to the machine or container of enrichd"},
		{"localhost:29092", "127.0.0.1:9092", syscall.ECONNREFUSED, "published under another number"},
		{"localhost:9092", "172.18.0.2:9092", conn.ErrTimeout, "no route from here"},
		{"lb:9092", "kafka:9092", new(conn.RefusedError), "kafka.tls and kafka.sasl must also suit"},
	} {
		if got := advice(conn.Cluster{Source: c.source}, c.advertised, c.err); !strings.Contains(got, c.text) {
			t.Errorf("got %q, want %q", got, c.text)
		}
	}
}
