package follow

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A replica is the source for replication. The server sends a commit once it is on disk, which is before it is
// visible, and long before if it waits for a standby. So changes are held until a mark's snapshot shows them.
type replica struct {
	decoder
	conn         *pgconn.PgConn
	pool         *pg.Pool
	publications []string
	server       string // the sender's, as serverSQL gives it

	position pglogrepl.LSN // all commits before it have been received
	answered bool          // the server has told its position since the mark

	// As of the mark.
	snapshot  snapshot
	flushed   pglogrepl.LSN
	midRecord bool // the sender waits for the rest of a record, so it cannot reach flushed
}

// replicate starts a stream from a new temporary slot.
func (s *session) replicate(ctx context.Context) (source, error) {
	r := &replica{
		decoder: decoder{followers: s.followers, relations: map[uint32]*pglogrepl.RelationMessage{}},
		pool:    s.pool,
	}
	if err := r.connect(ctx, s); err != nil {
		return nil, err
	}
	slot, err := s.createSlot(ctx, r.conn)
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, heartbeatTimeout)
		defer cancel()
		err = pglogrepl.StartReplication(ctx, r.conn, slot, 0, pglogrepl.StartReplicationOptions{
			PluginArgs: []string{"proto_version '1'", "publication_names '" + strings.Join(r.publications, ",") + "'"},
		})
	}
	if err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

// connect leaves out the tables that are not set up, as one missing publication would end the stream for all.
func (r *replica) connect(ctx context.Context, s *session) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if err := s.checkSettings(ctx); err != nil {
		return err
	}
	audits, err := s.mode.audit(ctx, s.pool, s.tables()...)
	if err != nil {
		return err
	}
	for i, f := range s.followers {
		if name := f.Table.publication(); audits[i].problem == nil && !slices.Contains(r.publications, name) {
			r.publications = append(r.publications, name)
		}
	}
	if r.publications == nil {
		return audits[0].problem
	}
	r.conn, err = s.openSender(ctx)
	if err != nil {
		return err
	}
	results, err := r.conn.Exec(ctx, "select "+serverSQL).ReadAll()
	if err != nil {
		r.close()
		return err
	}
	r.server = string(results[0].Rows[0][0])
	return nil
}

// serverSQL tells a server from its standbys, which have the same system identifier.
const serverSQL = "extract(epoch from pg_postmaster_start_time())::text"

var errOtherServer = errors.New("lookups have moved to another server, as in a failover")

// markSQL takes the sender's process.
// The log is flushed up to a commit, or else in whole pages, which may end within a record.
const markSQL = `
	select ` + serverSQL + `, pg_current_snapshot()::text, flushed::text,
		case when (flushed - '0/0') % current_setting('wal_block_size')::int = 0
		then exists (select from pg_stat_get_activity($1) where lower(wait_event) = 'walsenderwaitforwal') else false end
	from pg_current_wal_flush_lsn() flushed`

func (r *replica) mark(ctx context.Context) (text string, err error) {
	var server string
	err = r.pool.QueryRow(ctx, markSQL, int32(r.conn.PID())).Scan(&server, &text, &r.flushed, &r.midRecord)
	if err != nil {
		return "", err
	}
	if server != r.server {
		return "", errOtherServer
	}
	r.snapshot, err = parseSnapshot(text)
	return text, err
}

func (r *replica) catalogue() batcher { return r.pool }

var errNewPublication = errors.New("the feed starts again to take up a publication")

// adopt assumes the worst of the transactions that are under way: they may have written
// to the table before it was published, or have committed just before the slot began.
func (r *replica) adopt(ctx context.Context, f *follower) error {
	if f.problem == nil && !slices.Contains(r.publications, f.Table.publication()) {
		return errNewPublication
	}
	var running []int64
	err := r.pool.QueryRow(ctx, `select array(
		select backend_xid::text::int8 from pg_stat_activity where datname = current_database() and backend_xid is not null
		union select transaction::text::int8 from pg_prepared_xacts where database = current_database())`).Scan(&running)
	for _, xid := range running {
		r.held = append(r.held, change{follower: f, xid: uint32(xid), all: true})
	}
	return err
}

func (r *replica) catchUp(ctx context.Context) error {
	const askAgain = 100 * time.Millisecond
	caughtUp := func() bool { return r.answered && (r.position >= r.flushed || r.midRecord) }
	r.answered = false
	for !caughtUp() {
		if err := r.confirm(ctx, true); err != nil {
			return err
		}
		if err := receiveUntil(ctx, r, time.Now().Add(askAgain), caughtUp); err != nil {
			return err
		}
	}
	r.release(r.snapshot)
	return nil
}

// confirm lets the server recycle the log that has been read.
func (r *replica) confirm(ctx context.Context, wantAnswer bool) error {
	if err := r.conn.Conn().SetWriteDeadline(time.Now().Add(heartbeatTimeout)); err != nil {
		return err
	}
	update := pglogrepl.StandbyStatusUpdate{WALWritePosition: r.position, ReplyRequested: wantAnswer}
	return pglogrepl.SendStandbyStatusUpdate(ctx, r.conn, update)
}

func (r *replica) receive(ctx context.Context) error {
	message, err := r.conn.ReceiveMessage(ctx)
	switch m := message.(type) {
	case *pgproto3.ErrorResponse:
		return pgconn.ErrorResponseToPgError(m)
	case *pgproto3.CopyDone, *pgproto3.CommandComplete:
		return errors.New("the server has ended the stream")
	case *pgproto3.CopyData:
		return r.handle(ctx, m.Data)
	}
	return err
}

// handle acts on one message of the stream: a keepalive, or a piece of the log.
func (r *replica) handle(ctx context.Context, data []byte) error {
	switch {
	case len(data) == 0:
	case data[0] == pglogrepl.PrimaryKeepaliveMessageByteID:
		keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(data[1:])
		r.position = max(r.position, keepalive.ServerWALEnd)
		r.answered = true
		if err == nil && keepalive.ReplyRequested {
			err = r.confirm(ctx, false)
		}
		return err
	case data[0] == pglogrepl.XLogDataByteID:
		wal, err := pglogrepl.ParseXLogData(data[1:])
		if err != nil || len(wal.WALData) == 0 {
			return err
		}
		return r.decode(wal.WALData)
	}
	return nil
}

func (r *replica) close() { hangUp(r.conn) }
