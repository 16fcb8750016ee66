package sandbox

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"

	embedded "github.com/fergusstrange/embedded-postgres/v2"
	"github.com/jackc/pgx/v5"
)

// defaultSettings come first on the server's command line, so the caller's override them.
var defaultSettings = []string{
	"listen_addresses=" + loopback,
	"unix_socket_directories=",
	"fsync=off",
	"wal_level=logical",
	"max_connections=300",
	"max_replication_slots=32",
	"max_wal_senders=32",
	"timezone=UTC",
}

// accessRules ask a password of the superuser, who could run programs for any local user that
// connects. Roles that a test creates need none.
const accessRules = `
host all         postgres 127.0.0.1/32 scram-sha-256
host replication postgres 127.0.0.1/32 scram-sha-256
host all         all      127.0.0.1/32 trust
`

// Postgres is a throwaway PostgreSQL cluster. It is safe for concurrent use.
type Postgres struct {
	ws        *workspace
	bin       string
	port      int
	password  string
	settings  []string
	databases atomic.Int64

	mu     sync.Mutex // guards what follows
	server *process   // nil while it is down
	closed bool
}

// StartPostgres creates a UTF8 cluster with the C locale on a free loopback port, and returns once
// it accepts connections. It runs with wal_level=logical, fsync=off and the given settings, each
// like "work_mem=64MB". The programs are those installed, or else downloaded once and cached.
// The context bounds only the start.
func StartPostgres(ctx context.Context, settings ...string) (*Postgres, error) {
	bin := installedBinaries(ctx, packageFolders)
	if err := ctx.Err(); err != nil { // the search may have been cut short
		return nil, err
	}
	return startPostgres(ctx, bin, embedded.DownloadProvider{}, settings)
}

// startPostgres runs the programs in the folder bin, or those of the fallback if bin is empty.
func startPostgres(
	ctx context.Context, bin string, fallback embedded.BinaryProvider, settings []string,
) (*Postgres, error) {
	ws, err := newWorkspace("postgres", unprivileged())
	if err != nil {
		return nil, err
	}
	p := &Postgres{ws: ws, bin: bin, password: rand.Text(), settings: settings}
	if bin == "" {
		p.bin, err = download(ctx, fallback, ws)
	}
	if err == nil {
		err = p.create(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Postgres) create(ctx context.Context) error {
	if err := p.ws.writeFile("password", p.password); err != nil {
		return err
	}
	err := p.ws.run(ctx, "initdb", syscall.SIGQUIT, filepath.Join(p.bin, "initdb"),
		"--pgdata=data", "--username=postgres", "--pwfile=password", "--auth=scram-sha-256",
		"--encoding=UTF8", "--locale=C", "--no-sync")
	if err != nil {
		return err
	}
	if err := p.ws.writeFile("data/pg_hba.conf", accessRules); err != nil {
		return err
	}
	ports, err := freePorts(1)
	if err != nil {
		return err
	}
	p.port = ports[0]
	return p.launch(ctx)
}

func (p *Postgres) launch(ctx context.Context) error {
	argv := []string{filepath.Join(p.bin, "postgres"), "-D", p.ws.path("data"), "-p", strconv.Itoa(p.port)}
	for _, setting := range slices.Concat(defaultSettings, p.settings) {
		argv = append(argv, "-c", setting)
	}
	// SIGQUIT is PostgreSQL's immediate stop. Unlike SIGKILL it also ends the backends and frees
	// the shared memory.
	server, err := p.ws.start("postgres", syscall.SIGQUIT, argv...)
	if err != nil {
		return err
	}
	if err := server.await(ctx, func(ctx context.Context) error { return p.exec(ctx, "SELECT") }); err != nil {
		server.stop()
		return err
	}
	p.server = server
	return nil
}

// Connect opens a session that has the usual settings, also on a server that has been set adversely.
func Connect(ctx context.Context, url string) (*pgx.Conn, error) {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return nil, err
	}
	if err := ShieldSession(ctx, conn.PgConn()); err != nil {
		return nil, errors.Join(err, conn.Close(ctx))
	}
	return conn, nil
}

func (p *Postgres) exec(ctx context.Context, sql string) error {
	conn, err := Connect(ctx, p.URL())
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, sql)
	return err
}

// URL connects to the database "postgres" as the superuser. It holds the password.
func (p *Postgres) URL() string { return p.url("postgres") }

func (p *Postgres) url(database string) string {
	return fmt.Sprintf("postgres://postgres:%s@%s/%s?sslmode=disable", p.password, loopbackAddr(p.port), database)
}

// CreateDatabase creates an empty database with a new name and returns its URL.
func (p *Postgres) CreateDatabase(ctx context.Context) (url string, err error) {
	name := fmt.Sprint("db", p.databases.Add(1))
	if err := p.exec(ctx, "CREATE DATABASE "+name+" TEMPLATE template0"); err != nil {
		return "", fmt.Errorf("create database %s: %w", name, err)
	}
	return p.url(name), nil
}

// Crash stops the server at once, without a checkpoint. The next Start recovers from the log.
func (p *Postgres) Crash() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.server == nil {
		return errors.New("the server is not running")
	}
	p.server.stop()
	p.server = nil
	return nil
}

// Start starts the server again after Crash, on the same port, and waits for its recovery.
func (p *Postgres) Start() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.closed:
		return errors.New("the cluster is closed")
	case p.server != nil:
		return errors.New("the server is running already")
	}
	return p.launch(context.Background())
}

// Close stops the server and removes its files. Further calls do nothing.
func (p *Postgres) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil
	}
	p.closed = true
	if p.server != nil {
		p.server.stop()
		p.server = nil
	}
	return p.ws.close()
}
