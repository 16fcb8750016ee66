// Package listen checks the address of the HTTP server, wherever it was given.
package listen

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

const (
	// Default is the address if none is given.
	Default = "127.0.0.1:8080"
	// None is the address that turns the server off.
	None = "none"
)

// ErrNeedsToken is wrapped by the error for a well-formed address that lacks only a token.
var ErrNeedsToken = errors.New("needs a token; set admin.token or ENRICHD_TOKEN")

var hostName = regexp.MustCompile(`^[A-Za-z0-9_.-]*$`)

// Check accepts None, a loopback host:port, and any other host:port if there is a token.
// It resolves no names, and does not repeat a malformed address, which could be a URL with a password.
func Check(addr, token string) error {
	if addr == None {
		return nil
	}
	host, port, err := net.SplitHostPort(addr)
	if err != nil || !isHost(host) {
		return errors.New("the listen address must be host:port, such as " + Default + ", or none")
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return errors.New("the port of the listen address must be a number from 0 to 65535")
	}
	if token == "" && !IsLoopback(host) {
		return fmt.Errorf("the listen address %s is not loopback, so it %w", addr, ErrNeedsToken)
	}
	return nil
}

// isHost reports whether host is an IP address or a name, or is empty for all interfaces.
func isHost(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil || hostName.MatchString(host)
}

// IsLoopback reports whether host, given without port or brackets, is localhost or a loopback address.
func IsLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || (err == nil && ip.Unmap().IsLoopback())
}
