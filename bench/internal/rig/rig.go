// Package rig sets up what the end-to-end benchmarks share: servers on loopback, and an enrichd binary to measure.
package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/sandbox"
)

// A Rig is a PostgreSQL, a broker and the binary under test.
type Rig struct {
	Postgres *sandbox.Postgres
	Broker   Broker
	Conn     *pgx.Conn
	Dir      string // for scratch files
	Binary   Binary // under test

	producer *kgo.Client
	launches atomic.Int32
	closers  []func() error
}

// Options say what a rig consists of.
type Options struct {
	Binary           Binary                                // built from this checkout if it is empty
	StartBroker      func(context.Context) (Broker, error) // nil for the embedded broker
	PostgresSettings []string                              // each like "fsync=on"
}

// Run sets a rig up for f, and removes it afterwards.
func Run(options Options, f func(context.Context, *Rig) error) (err error) {
	ctx := context.Background()
	r := &Rig{Binary: options.Binary}
	defer func() {
		for _, closer := range slices.Backward(r.closers) {
			err = errors.Join(err, closer())
		}
	}()
	if r.Dir, err = os.MkdirTemp("", "enrichd-bench-"); err != nil {
		return err
	}
	r.closers = append(r.closers, func() error { return os.RemoveAll(r.Dir) })
	if r.Binary == "" {
		if r.Binary, err = build(filepath.Join(r.Dir, "enrichd")); err != nil {
			return err
		}
	}
	if err := r.startServers(ctx, options); err != nil {
		return err
	}
	r.producer, err = kgo.NewClient(
		kgo.SeedBrokers(r.Broker.Addrs()...),
		kgo.ProducerBatchCompression(kgo.Lz4Compression()),
		kgo.ProducerLinger(0),
		kgo.RecordPartitioner(kgo.ManualPartitioner()),
	)
	if err != nil {
		return err
	}
	defer r.producer.Close()
	if r.Conn, err = pgx.Connect(ctx, r.Postgres.URL()); err != nil {
		return err
	}
	defer r.Conn.Close(ctx)
	return f(ctx, r)
}

func (r *Rig) startServers(ctx context.Context, options Options) (err error) {
	if r.Postgres, err = sandbox.StartPostgres(ctx, append(options.PostgresSettings, "work_mem=256MB")...); err != nil {
		return err
	}
	r.closers = append(r.closers, r.Postgres.Close)
	if options.StartBroker != nil {
		r.Broker, err = options.StartBroker(ctx)
	} else {
		r.Broker, err = sandbox.StartBroker(ctx)
	}
	if err != nil {
		return err
	}
	r.closers = append(r.closers, r.Broker.Close)
	return nil
}

// DescribeServers asks the servers what they are, so that a report does not rest on what the flags asked for.
func (r *Rig) DescribeServers(ctx context.Context) (string, error) {
	broker, err := describeBroker(ctx, kadm.NewClient(r.producer))
	if err != nil {
		return "", err
	}
	var version, fsync, synchronousCommit string
	err = r.Conn.QueryRow(ctx, `
		select current_setting('server_version'), current_setting('fsync'), current_setting('synchronous_commit')`,
	).Scan(&version, &fsync, &synchronousCommit)
	postgres := fmt.Sprintf("%s, fsync %s, synchronous_commit %s", version, fsync, synchronousCommit)
	return "Broker: " + broker + "\nPostgreSQL: " + postgres, err
}

// Sync writes all data so far to the disk. Otherwise PostgreSQL and the kernel would do so during the measurement.
func (r *Rig) Sync(ctx context.Context) error {
	return errors.Join(r.Exec(ctx, "checkpoint"), exec.Command("sync").Run())
}

// Exec runs statements.
func (r *Rig) Exec(ctx context.Context, sql string) error {
	return r.Conn.PgConn().Exec(ctx, sql).Close()
}
