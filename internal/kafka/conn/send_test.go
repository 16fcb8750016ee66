package conn

import (
	"bytes"
	"strings"
	"testing"
)

func TestReadReplyRejects(t *testing.T) {
	for wire, want := range map[string]string{
		"\x00\x00\x00\x05\x00\x00\x00\x08x": "reply to request 8",
		"\x7f\x00\x00\x00\x00\x00\x00\x07":  "the limit is",
		"\x00\x00\x00\x03\x00\x00\x00\x07":  "has 3 bytes",
		"\x00\x00\x00\x06\x00\x00\x00\x07x": "unexpected EOF",
	} {
		_, err := readReply(link{conn: bytes.NewBufferString(wire), progress: func() {}}, 7)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", wire, err, want)
		}
	}
}
