package pg

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// A failover that stops the old server ends its connections, and new ones go where the connection string leads.
// A planned one may leave the old server up and read-only. Its rows no longer change, and a reader gets no error.
// So each connection notes whether it could write when it was made, and each transaction asks again.

// ReadOnly is the SQL for the argument of CheckRole.
const ReadOnly = "current_setting('transaction_read_only')::bool"

// ErrDemoted reports that what a connection has read may be stale. The next connection is made afresh.
var ErrDemoted = errors.New("the server has become read-only, as in a failover")

// A role is what a connection last knew of its server.
type role struct {
	readOnly bool
	expires  time.Time // zero unless the server was taken for want of a better one
}

const roleKey = "role"

func roleOf(conn *pgconn.PgConn) *role { return conn.CustomData()[roleKey].(*role) }

func expired(conn *pgconn.PgConn) bool {
	expires := roleOf(conn).expires
	return !expires.IsZero() && time.Now().After(expires)
}

// CheckRole returns ErrDemoted, and drops the pool's connections, if a connection's server has stopped taking writes.
// The connection is the pool's, or was made from its Config.
func (p *Pool) CheckRole(conn *pgconn.PgConn, readOnly bool) error {
	noted := roleOf(conn)
	switch {
	case !readOnly: // it may have been promoted since
		*noted = role{}
	case !noted.readOnly:
		p.Reset()
		return ErrDemoted
	}
	return nil
}

// CheckHeld is CheckRole for a connection that never goes back to the pool, which would see that it has expired.
func (p *Pool) CheckHeld(conn *pgconn.PgConn, readOnly bool) error {
	if expired(conn) {
		return ErrDemoted
	}
	return p.CheckRole(conn, readOnly)
}

// PreferPrimary makes the pool pass over standbys, unless its connection string has target_session_attrs.
func (p *Pool) PreferPrimary() {
	if !p.hosts.primary.Swap(true) && p.hosts.several {
		p.Reset()
	}
}

// ChooseHostAgain drops the pool's connections if any may have been made for want of a better host.
func (p *Pool) ChooseHostAgain() {
	if p.hosts.tookSecondBest.Swap(false) {
		p.Reset()
	}
}

// A hostChooser decides which of a connection string's hosts to stay with. Without target_session_attrs the driver
// would take the first that answers, even if that has been demoted.
type hostChooser struct {
	config  *pgconn.Config // as the user gave it
	several bool
	primary atomic.Bool // standbys are second best too

	tookSecondBest atomic.Bool
}

func newHostChooser(config *pgconn.Config) *hostChooser {
	// A host is also its own fallback, with and without TLS.
	isOther := func(f *pgconn.FallbackConfig) bool { return f.Host != config.Host || f.Port != config.Port }
	return &hostChooser{config: config.Copy(), several: slices.ContainsFunc(config.Fallbacks, isOther)}
}

const (
	searchTimeout      = 2 * time.Second // for a better host, while one is at hand
	secondBestLifetime = 5 * time.Second
)

var errSecondBest = errors.New("the server is read-only, and another host is not")

// validate accepts or refuses a new connection, and notes its role.
func (h *hostChooser) validate(ctx context.Context, conn *pgconn.PgConn) error {
	// The role comes first: a demotion between the two questions is then noticed by the first transaction.
	readOnly, err := ask(ctx, conn, ReadOnly)
	if err != nil {
		return err
	}
	noted := &role{readOnly: readOnly}
	conn.CustomData()[roleKey] = noted
	if h.config.ValidateConnect != nil {
		return h.validateTarget(ctx, conn)
	}
	if !h.several || !readOnly {
		return nil
	}
	err = h.refuseSecondBest(ctx, conn)
	if errors.Is(err, errSecondBest) && !h.hasBetter(ctx) {
		h.tookSecondBest.Store(true)
		noted.expires = time.Now().Add(secondBestLifetime)
		return nil
	}
	return err
}

// validateTarget has the driver check target_session_attrs, at an isolation level that a standby allows.
func (h *hostChooser) validateTarget(ctx context.Context, conn *pgconn.PgConn) error {
	if err := conn.Exec(ctx, StartTransaction).Close(); err != nil {
		return err
	}
	defer RollBackIfOpen(ctx, conn)
	return h.config.ValidateConnect(ctx, conn)
}

// refuseSecondBest tells a demoted server from a reader's role by where the setting comes from.
func (h *hostChooser) refuseSecondBest(ctx context.Context, conn *pgconn.PgConn) error {
	ifStandby := "false"
	if h.primary.Load() {
		ifStandby = "true"
	}
	secondBest, err := ask(ctx, conn, "case when pg_is_in_recovery() then "+ifStandby+` else (
		select setting::bool and source in ('configuration file', 'command line')
		from pg_settings where name = 'default_transaction_read_only') end`)
	if secondBest {
		return errSecondBest
	}
	return err
}

func (h *hostChooser) hasBetter(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, searchTimeout)
	defer cancel()
	config := h.config.Copy()
	config.ValidateConnect = h.refuseSecondBest
	config.ConnectTimeout = searchTimeout / 2 // for each host
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err == nil {
		_ = conn.Close(ctx)
	}
	return err == nil
}

// ask evaluates a condition in the simple protocol, which a replication connection has too.
func ask(ctx context.Context, conn *pgconn.PgConn, condition string) (bool, error) {
	results, err := conn.Exec(ctx, StartTransaction+"; select "+condition+"; end").ReadAll()
	if err != nil {
		return false, err
	}
	return string(results[1].Rows[0][0]) == "t", nil
}
