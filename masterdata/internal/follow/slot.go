package follow

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// connectSender opens a replication connection, and explains a refusal.
func (f *Feed) connectSender(ctx context.Context) (*pgconn.PgConn, error) {
	config := f.pool.Config().ConnConfig.Config
	config.RuntimeParams["replication"] = "database"
	conn, err := pgconn.ConnectConfig(ctx, &config)
	if refusal := pg.ServerError(err, "42501", "28000", "53300", "08P01", "0A000"); refusal != nil {
		advice := "a pooler may be in the way; let postgres.master name the server itself"
		switch refusal.Code {
		case "42501":
			advice = "a superuser can run: ALTER ROLE " + pg.Quote(config.User) + " REPLICATION"
		case "28000":
			advice = "see pg_hba.conf"
		case "53300":
			if !strings.Contains(refusal.Message, "max_wal_senders") {
				return nil, err
			}
			advice = "each instance needs one WAL sender"
		}
		return nil, pg.Problemf("a replication connection is refused: %s; %s", refusal.Message, advice)
	}
	return conn, err
}

// senderSettings let the slot take its time, and make the server drop it soon after a client has vanished.
const senderSettings = pg.OwnSession + "; set wal_sender_timeout = '20s'"

// openSender returns a replication connection that is ready to make a slot.
func (f *Feed) openSender(ctx context.Context) (*pgconn.PgConn, error) {
	conn, err := f.connectSender(ctx)
	if err != nil {
		return nil, err
	}
	// With this the server notices a lost client even while its slot is being made. Not every server can do it.
	_ = conn.Exec(ctx, "set client_connection_check_interval = '1s'").Close()
	if err := conn.Exec(ctx, senderSettings+"; set "+strings.Join(textSettings, "; set ")).Close(); err != nil {
		hangUp(conn)
		return nil, err
	}
	return conn, nil
}

const errSlotWaits = pg.Problem("its replication slot is waiting for older transactions on the server to end")

// createSlot makes a temporary slot. That waits for all transactions that are writing, for however long,
// so the pool is asked meanwhile whether the server is still at it.
func (s *session) createSlot(ctx context.Context, conn *pgconn.PgConn) (name string, err error) {
	name = objectName(rand.Text())
	creating, abandon := context.WithCancel(ctx)
	defer abandon()
	done := make(chan error, 1)
	go func() { // in SQL, because the server does not check on its client during a replication command
		done <- conn.Exec(creating, "select pg_create_logical_replication_slot('"+name+"', 'pgoutput', true)").Close()
	}()
	// Twice in a row without a sign that the slot is being made means that the connection is dead.
	for unanswered := 0; unanswered < 2; {
		select {
		case err := <-done:
			return name, err
		case <-time.After(heartbeatTimeout / 2):
		}
		unanswered++
		if s.slotWaits(ctx, name) {
			unanswered = 0
			s.fail(errSlotWaits)
		}
	}
	abandon()
	if err := <-done; err != nil && !errors.Is(err, context.Canceled) {
		return "", err
	}
	return "", errLate
}

// slotWaits reports whether the server has begun a slot and not yet finished it.
func (f *Feed) slotWaits(ctx context.Context, name string) (waits bool) {
	ctx, cancel := context.WithTimeout(ctx, heartbeatTimeout)
	defer cancel()
	const sql = "select confirmed_flush_lsn is null from pg_replication_slots where slot_name = $1"
	err := f.pool.QueryRow(ctx, sql, name).Scan(&waits)
	return err == nil && waits
}
