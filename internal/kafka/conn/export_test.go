package conn

import (
	"context"
	"net"
)

// Dial makes one connection that logs in, as a Broker would.
func Dial(ctx context.Context, address string, login *SASL) (net.Conn, error) {
	return dialer{sasl: login}.dial(ctx, "tcp", address)
}

// IsRefusal reports whether err matches *RefusedError.
var IsRefusal = isRefusal
