package sandboxtest

import (
	"encoding/binary"
	"testing"

	"github.com/enrichd/enrichd/internal/sandbox"
)

// Registry starts a schema registry that lasts until the test ends. With a user, it demands these credentials.
func Registry(t testing.TB, user, password string) *sandbox.Registry {
	t.Helper()
	r, err := sandbox.StartRegistry(user, password)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.Close() })
	return r
}

// Frame puts a body in Schema Registry framing. A Protobuf body starts with its message's indexes.
func Frame(id int, body []byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0}, uint32(id)), body...)
}
