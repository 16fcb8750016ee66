package pg

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/enrichd/enrichd/internal/api/listen"
)

// errConnectionString stands for the driver's own error, which can quote a password.
var errConnectionString = errors.New("the connection string is not valid; " +
	"expected postgres://user:password@host:5432/database, with special characters percent-encoded, or key=value pairs")

// NewPool returns a pool that connects when it is first used. It prepares no named statements and
// leaves nothing in a pooler's sessions, so one in transaction mode may stand in between.
func NewPool(connString string, maxConnections int) (*Pool, error) {
	config, err := pgxpool.ParseConfig(connString)
	if err != nil || spillsPassword(connString) {
		return nil, errConnectionString
	}
	config.MaxConns = int32(maxConnections)
	config.MinConns = 0
	config.PingTimeout = 5 * time.Second
	conn := config.ConnConfig
	conn.DefaultQueryExecMode = pgx.QueryExecModeExec
	conn.RuntimeParams["client_encoding"] = "UTF8"
	if conn.RuntimeParams["application_name"] == "" {
		conn.RuntimeParams["application_name"] = "enrichd"
	}
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = 10 * time.Second
	}
	hosts := newHostChooser(&conn.Config)
	conn.ValidateConnect = hosts.validate
	config.AfterConnect = stayWhileIdle
	config.PrepareConn = func(_ context.Context, conn *pgx.Conn) (bool, error) { return !expired(conn.PgConn()), nil }
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	if err != nil {
		return nil, err
	}
	return &Pool{Pool: pool, hosts: hosts}, nil
}

// stayWhileIdle keeps idle_session_timeout from ending a session just as it is given a statement. A pooler, which
// gives its clients process IDs of its own, looks after its sessions itself.
func stayWhileIdle(ctx context.Context, conn *pgx.Conn) error {
	sql := fmt.Sprintf(`%s; select set_config('idle_session_timeout', '0', false)
		where pg_backend_pid() = %d and current_setting('idle_session_timeout', true) <> '0'; end`,
		StartTransaction, conn.PgConn().PID())
	return conn.PgConn().Exec(ctx, sql).Close()
}

// spillsPassword reports whether a URL has an @ beyond its login. The driver would take the rest of
// the password for the host or the database, and name those in its errors.
func spillsPassword(connString string) bool {
	scheme, rest, _ := strings.Cut(connString, "://")
	rest, _, _ = strings.Cut(rest, "?")
	isURL := scheme == "postgres" || scheme == "postgresql"
	endOfLogin := strings.IndexAny(rest, "@/")
	return isURL && strings.LastIndexByte(rest, '@') > endOfLogin
}

// A Patience is how long a statement may take before its connection counts as stalled. It doubles each time
// that it runs out, so that a statement that is merely slow gets through. It is safe for concurrent use.
type Patience struct {
	doublings atomic.Int32
}

// Do calls f with a context that ends when the patience has run out.
func (p *Patience) Do(ctx context.Context, f func(context.Context) error) error {
	const (
		first         = 20 * time.Second
		mostDoublings = 7
	)
	doublings := p.doublings.Load()
	limit := first << doublings
	start := time.Now()
	bounded, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	err := f(bounded)
	ranOut := bounded.Err() != nil && ctx.Err() == nil
	switch {
	case err != nil && ranOut:
		p.doublings.Store(min(doublings+1, mostDoublings))
		return fmt.Errorf("no answer within %v: %w", limit, err)
	case err == nil && doublings > 0 && time.Since(start) < limit/4:
		p.doublings.Store(doublings - 1)
	}
	return err
}

// Local reports whether a pool's server is on this machine.
func Local(pool *Pool) bool {
	host := pool.Config().ConnConfig.Host
	network, _ := pgconn.NetworkAddress(host, 0)
	return network == "unix" || listen.IsLoopback(host)
}
