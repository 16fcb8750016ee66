package listen

import (
	"errors"
	"strings"
	"testing"
)

func TestTokenIsNeededBeyondLoopback(t *testing.T) {
	for addr, needed := range map[string]bool{
		"none": false, "127.0.0.1:8080": false, "127.8.0.1:0": false, "LocalHost:80": false,
		"[::1]:8080": false, "[::ffff:127.0.0.1]:8080": false,
		":8080": true, "0.0.0.0:8080": true, "[::]:8080": true, "192.0.2.1:80": true, "localhost.example:80": true,
	} {
		if err := Check(addr, ""); errors.Is(err, ErrNeedsToken) != needed || (err != nil) != needed {
			t.Errorf("Check(%q) without a token: %v", addr, err)
		}
		if err := Check(addr, "token"); err != nil {
			t.Errorf("Check(%q) with a token: %v", addr, err)
		}
	}
}

func TestMalformedAddress(t *testing.T) {
	for want, addrs := range map[string][]string{
		"must be host:port": {"", "8080", "localhost", "::1:80", "http://localhost:80", "me@localhost:80"},
		"must be a number":  {"localhost:", "localhost:http", "localhost:65536", "localhost:-1"},
	} {
		for _, addr := range addrs {
			if err := Check(addr, "token"); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("Check(%q) = %v, want %q", addr, err, want)
			}
		}
	}
}
