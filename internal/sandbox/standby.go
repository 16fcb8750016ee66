package sandbox

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// StandbyName is a standby's application_name, by which synchronous_standby_names can name it.
const StandbyName = "standby"

// StartStandby starts a streaming standby of p with the same settings and password, and returns once it answers
// queries. Replication is asynchronous. The caller closes the standby before p. The context bounds only the start.
func (p *Postgres) StartStandby(ctx context.Context) (*Postgres, error) {
	ws, err := newWorkspace("standby", unprivileged())
	if err != nil {
		return nil, err
	}
	standby := &Postgres{ws: ws, bin: p.bin, password: p.password, settings: p.settings}
	standby.databases.Store(p.databases.Load()) // once promoted, it must not use their names again
	if err := standby.clone(ctx, p); err != nil {
		return nil, errors.Join(fmt.Errorf("start a standby: %w", err), standby.Close())
	}
	return standby, nil
}

// clone takes a base backup of the primary and starts from it. It uses the backup functions, since the downloaded
// bundles have no pg_basebackup.
func (p *Postgres) clone(ctx context.Context, primary *Postgres) error {
	conn, err := Connect(ctx, primary.URL())
	if err != nil {
		return err
	}
	defer conn.Close(ctx)

	start := "SELECT pg_backup_start('standby', true)"
	stop := "SELECT labelfile FROM pg_backup_stop(false)"
	if strings.HasPrefix(conn.PgConn().ParameterStatus("server_version"), "14.") {
		start = "SELECT pg_start_backup('standby', true, false)"
		stop = "SELECT labelfile FROM pg_stop_backup(false, false)"
	}
	// The temporary slot keeps the backup's WAL until the standby has fetched it.
	const keepWAL = "SELECT pg_create_physical_replication_slot('backup_' || pg_backend_pid(), true, true)"
	if _, err := conn.Exec(ctx, keepWAL+";"+start); err != nil {
		return err
	}
	if err := p.copyData(primary.ws.path("data")); err != nil {
		return err
	}
	var label string
	if err := conn.QueryRow(ctx, stop).Scan(&label); err != nil {
		return err
	}

	source := fmt.Sprintf("primary_conninfo = '%s&application_name=%s'\n", primary.URL(), StandbyName)
	err = errors.Join(
		p.ws.writeFile("data/backup_label", label),
		p.ws.writeFile("data/standby.signal", ""),
		p.ws.writeFile("data/postgresql.conf", source+"wal_retrieve_retry_interval = 100ms\n"))
	if err != nil {
		return err
	}
	ports, err := freePorts(1)
	if err != nil {
		return err
	}
	p.port = ports[0]
	return p.launch(ctx)
}

// copyData copies a running server's data folder, without its WAL, its slots and its lock file.
func (p *Postgres) copyData(from string) error {
	return fs.WalkDir(os.DirFS(from), ".", func(name string, entry fs.DirEntry, err error) error {
		target := filepath.Join("data", name)
		switch {
		case errors.Is(err, fs.ErrNotExist): // dropped meanwhile, as the WAL will tell
			return nil
		case err != nil:
			return err
		case filepath.Dir(name) == "pg_replslot" && entry.IsDir():
			return fs.SkipDir
		case entry.IsDir():
			return errors.Join(os.Mkdir(p.ws.path(target), 0o700), p.ws.handOver(p.ws.path(target)))
		case name == "postmaster.pid" || strings.HasPrefix(name, "pg_wal/"):
			return nil
		}
		content, err := os.ReadFile(filepath.Join(from, name))
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		if err != nil {
			return err
		}
		return p.ws.writeFile(target, string(content))
	})
}

// CatchUp waits until the standby p has replayed all that the primary has committed so far.
func (p *Postgres) CatchUp(ctx context.Context, primary *Postgres) error {
	var position string
	if err := primary.queryRow(ctx, "SELECT pg_current_wal_flush_lsn()::text", &position); err != nil {
		return err
	}
	for {
		var replayed bool
		err := p.queryRow(ctx, "SELECT pg_last_wal_replay_lsn() >= '"+position+"'", &replayed)
		if err != nil || replayed {
			return err
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// Promote makes a standby a primary, and returns once it takes writes. What it has not received by then is lost
// to it. The old primary is left as it is: see Crash and Demote.
func (p *Postgres) Promote(ctx context.Context) error {
	var promoted bool
	if err := p.queryRow(ctx, "SELECT pg_promote()", &promoted); err != nil {
		return fmt.Errorf("promote the standby: %w", err)
	}
	if !promoted {
		return errors.New("the standby was not promoted within a minute")
	}
	return nil
}

// Demote makes a primary read-only and leaves its sessions open, as a planned switch does.
func (p *Postgres) Demote(ctx context.Context) error {
	if err := p.exec(ctx, "ALTER SYSTEM SET default_transaction_read_only = on"); err != nil {
		return err
	}
	for {
		var readOnly string
		err := p.queryRow(ctx, "SELECT current_setting('transaction_read_only') FROM pg_reload_conf()", &readOnly)
		if err != nil || readOnly == "on" {
			return err
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func (p *Postgres) queryRow(ctx context.Context, sql string, value any) error {
	conn, err := pgx.Connect(ctx, p.URL())
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	if err := ShieldSession(ctx, conn.PgConn()); err != nil {
		return err
	}
	return conn.QueryRow(ctx, sql).Scan(value)
}

// Addr returns the server's host and port.
func (p *Postgres) Addr() string { return loopbackAddr(p.port) }

// URLOn turns a URL of p's into one for the same database on other servers, given as host:port. With several,
// it asks for the one that takes writes.
func (p *Postgres) URLOn(url string, addrs ...string) string {
	url = strings.Replace(url, "@"+p.Addr()+"/", "@"+strings.Join(addrs, ",")+"/", 1)
	if len(addrs) > 1 {
		url += "&target_session_attrs=read-write"
	}
	return url
}
