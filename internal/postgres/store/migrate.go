package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/migrations"
)

const versionTable = "enrichd.migrations"

// migrationPending reports whether migrate has anything to do.
// It writes nothing, and refuses a schema that a newer enrichd has made.
func migrationPending(ctx context.Context, pool *pg.Pool) (bool, error) {
	known, _ := migrations.FS.ReadDir(".") // numbered from 1 without gaps
	var exists bool
	var version int
	err := pool.QueryRow(ctx, "select to_regclass($1) is not null", versionTable).Scan(&exists)
	if err == nil && exists {
		err = pool.QueryRow(ctx, "select coalesce(max(version_id), 0) from "+versionTable).Scan(&version)
	}
	if err == nil && version > len(known) {
		err = pg.Problemf("the schema enrichd is at version %d, newer than this enrichd knows (%d); upgrade enrichd",
			version, len(known))
	}
	return version < len(known), err
}

// migrate brings the schema up to date. Instances that start together take turns. The pool needs two connections.
func migrate(ctx context.Context, pool *pg.Pool) error {
	if pending, err := migrationPending(ctx, pool); err != nil || !pending {
		return err
	}
	// The lock belongs to a transaction of its own, which also works through a pooler. It ends if its holder freezes.
	return pgx.BeginFunc(ctx, pool, func(lock pgx.Tx) error {
		const lockID = 0x656e7269636864 // "enrichd"
		if _, err := lock.Exec(ctx, "select pg_advisory_xact_lock($1)", lockID); err != nil {
			return err
		}
		if pending, err := migrationPending(ctx, pool); err != nil || !pending {
			return err
		}
		if err := migrateUp(ctx, pool); err != nil {
			return fmt.Errorf("migrating the schema enrichd: %w", err)
		}
		return nil
	})
}

func migrateUp(ctx context.Context, pool *pg.Pool) error {
	// IF NOT EXISTS would ask for the right to create schemas even where an administrator has made this one.
	_, err := pool.Exec(ctx,
		"do $$ begin if to_regnamespace('enrichd') is null then create schema enrichd; end if; end $$")
	if err != nil {
		return err
	}
	db := sql.OpenDB(migrationConnector{stdlib.GetPoolConnector(pool.Pool)})
	db.SetMaxIdleConns(0) // the pool keeps them
	defer db.Close()
	provider, err := goose.NewProvider(goose.DialectPostgres, db, migrations.FS,
		goose.WithTableName(versionTable), goose.WithDisableGlobalRegistry(true))
	if err == nil {
		_, err = provider.Up(ctx)
	}
	return err
}

// A migrationConnector gives goose's transactions pg.OwnSettings, since a migration takes as long as it takes.
type migrationConnector struct{ driver.Connector }

func (c migrationConnector) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	return migrationConn{conn.(*stdlib.Conn)}, nil
}

type migrationConn struct{ *stdlib.Conn }

func (c migrationConn) BeginTx(ctx context.Context, _ driver.TxOptions) (driver.Tx, error) {
	tx, err := c.Conn.Conn().BeginTx(ctx, pgx.TxOptions{BeginQuery: pg.StartTransaction + "; select " + pg.OwnSettings})
	if err != nil {
		return nil, err
	}
	return migrationTx{ctx, tx}, nil
}

type migrationTx struct {
	ctx context.Context
	tx  pgx.Tx
}

func (t migrationTx) Commit() error   { return t.tx.Commit(t.ctx) }
func (t migrationTx) Rollback() error { return t.tx.Rollback(t.ctx) }
