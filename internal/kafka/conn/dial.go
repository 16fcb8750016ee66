package conn

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
)

// dialer makes connections that are ready for any request. A Transport could add
// TLS and SASL by itself, but it logs in without a deadline, lets sessions expire,
// and reports most mistakes as the end of a file.
type dialer struct {
	tls  *tls.Config // nil for plain text
	sasl *SASL
}

func (d dialer) dial(ctx context.Context, _, address string) (net.Conn, error) {
	if d.tls == nil && d.sasl == nil {
		return new(net.Dialer).DialContext(ctx, "tcp", address)
	}
	conn, err := d.open(ctx, address, nil)
	if errors.Is(err, errHungUpOnLogin) {
		// Some brokers refuse a login by hanging up. One that is going down does not do it twice.
		conn, err = d.open(ctx, address, nil)
	}
	if errors.Is(err, errHungUpOnLogin) {
		suspects := "the user, the password or the mechanism is"
		if d.sasl.Credentials != nil {
			suspects = "the credentials or the mechanism are"
		}
		return nil, refusal(SettingSASL, "%w; %s wrong, or this port takes no SASL", errHungUpOnLogin, suspects)
	}
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// open connects, shakes hands, logs in and runs then, if it is not nil. ctx bounds all of it.
func (d dialer) open(ctx context.Context, address string, then func(*session) error) (*session, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	s := &session{Conn: conn, dialer: d, address: address}
	err = d.greet(ctx, s, address)
	if err == nil && d.sasl != nil {
		err = s.logIn(ctx)
	}
	if err == nil && then != nil {
		err = then(s)
	}
	if !stop() && !lacksCredentials(err) {
		return nil, fmt.Errorf("setting up the connection: %w", ErrTimeout)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return s, nil
}
