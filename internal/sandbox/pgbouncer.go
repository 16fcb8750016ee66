package sandbox

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os/exec"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"
)

// PgBouncer is a throwaway pooler in front of one PostgreSQL server.
type PgBouncer struct {
	// URL is the one that it was started for, through the pooler.
	URL    string
	ws     *workspace
	server *process
}

// pgbouncerConfig hands out its few server connections in turn, so a client that counts on keeping one soon fails.
const pgbouncerConfig = `[databases]
* = host=%s port=%s
[pgbouncer]
listen_addr = %s
listen_port = %d
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = %s
default_pool_size = %d
server_round_robin = 1
`

// StartPgBouncer runs the installed pgbouncer in front of the server of a postgres:// URL, with a pool_mode and
// at most so many connections to it, and returns once it lets the URL's user in. The context bounds only the start.
func StartPgBouncer(ctx context.Context, direct, mode string, connections int) (*PgBouncer, error) {
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		if program, err = exec.LookPath("/usr/sbin/pgbouncer"); err != nil {
			return nil, errors.New("pgbouncer is not installed (apt install pgbouncer, brew install pgbouncer)")
		}
	}
	u, err := url.Parse(direct)
	if err != nil {
		return nil, err
	}
	ports, err := freePorts(1)
	if err != nil {
		return nil, err
	}
	b := &PgBouncer{}
	if b.ws, err = newWorkspace("pgbouncer", unprivileged()); err != nil {
		return nil, err
	}
	password, _ := u.User.Password()
	users := fmt.Sprintf("%q %q\n", u.User.Username(), password)
	config := fmt.Sprintf(pgbouncerConfig, u.Hostname(), u.Port(), loopback, ports[0], mode, connections)
	err = errors.Join(b.ws.writeFile("users", users), b.ws.writeFile("pgbouncer.ini", config))
	u.Host = loopbackAddr(ports[0])
	b.URL = u.String()
	if err == nil {
		err = b.launch(ctx, program)
	}
	if err != nil {
		return nil, errors.Join(err, b.Close())
	}
	return b, nil
}

func (b *PgBouncer) launch(ctx context.Context, program string) (err error) {
	if b.server, err = b.ws.start("pgbouncer", syscall.SIGKILL, program, "pgbouncer.ini"); err != nil {
		return err
	}
	return b.server.await(ctx, func(ctx context.Context) error {
		conn, err := pgconn.Connect(ctx, b.URL)
		if err != nil {
			return err
		}
		return conn.Close(ctx)
	})
}

// Close stops the pooler and removes its files.
func (b *PgBouncer) Close() error {
	if b.server != nil {
		b.server.stop()
	}
	return b.ws.close()
}
