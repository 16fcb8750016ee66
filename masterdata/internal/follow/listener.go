package follow

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A listener is the source for triggers. The server sends a notice only once its transaction is visible, and
// sends all that are due before it finishes an answer. So the query of a mark is all it takes to catch up.
type listener struct {
	conn      *pgx.Conn
	pool      *pg.Pool
	byChannel map[string][]*follower
}

func (s *session) listen(ctx context.Context) (source, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	l := &listener{pool: s.pool, byChannel: map[string][]*follower{}}
	err := s.checkSettings(ctx)
	if err != nil {
		return nil, err
	}
	sql := pg.OwnSession + ";"
	for _, f := range s.followers {
		channel := f.Table.channel()
		l.byChannel[channel] = append(l.byChannel[channel], f)
		sql += "listen " + channel + ";"
	}
	if l.conn, err = s.connectListener(ctx, l.notice); err != nil {
		return nil, err
	}
	if _, err := l.conn.Exec(ctx, sql); err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

func (f *Feed) connectListener(ctx context.Context, notice pgconn.NotificationHandler) (*pgx.Conn, error) {
	config := f.pool.Config().ConnConfig
	config.OnNotification = notice
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	var pid uint32
	err = conn.QueryRow(ctx, "select pg_backend_pid()").Scan(&pid)
	if err == nil && pid != conn.PgConn().PID() { // a pooler gives its clients process IDs of its own
		err = f.tryPooler(ctx, conn)
	}
	if err != nil {
		hangUp(conn.PgConn())
		return nil, err
	}
	return conn, nil
}

// tryPooler finds out whether notices reach an idle client. In transaction mode, a pooler takes LISTEN and drops them.
func (f *Feed) tryPooler(ctx context.Context, conn *pgx.Conn) error {
	channel := objectName(rand.Text())
	if _, err := conn.Exec(ctx, "listen "+channel); err != nil {
		return err
	}
	if _, err := f.pool.Exec(ctx, "notify "+channel); err != nil {
		return err
	}
	bounded, cancel := context.WithTimeout(ctx, heartbeatTimeout)
	defer cancel()
	waitErr := conn.PgConn().WaitForNotification(bounded)
	if _, err := conn.Exec(ctx, "unlisten "+channel); err != nil || waitErr == nil {
		return err
	}
	return pg.Problemf("notifications do not arrive, as behind a pooler in transaction mode; " +
		"let postgres.master name the server itself or a pool in session mode, or rely on max_age")
}

// notice takes a relation's OID and, unless anything in it may have changed, a JSON array of keys.
func (l *listener) notice(_ *pgconn.PgConn, n *pgconn.Notification) {
	relation, list, _ := strings.Cut(n.Payload, " ")
	oid, err := strconv.ParseUint(relation, 10, 32)
	var rows [][]*string
	listed := json.Unmarshal([]byte(list), &rows) == nil
	for _, f := range l.byChannel[n.Channel] {
		if err == nil && !f.relations[uint32(oid)] {
			continue // another table, whose key has the same columns and so the same channel
		}
		c := change{follower: f, all: !listed}
		for _, parts := range rows {
			c.add(parts)
		}
		c.apply()
	}
}

var errQueueFull = errors.New("the server's queue of notifications is filling up, because some listener does not read")

// mark gives up well before the triggers fall silent, which they do when the queue is half full.
func (l *listener) mark(ctx context.Context) (snapshot string, err error) {
	var usage float64
	var readOnly bool
	const sql = "select pg_current_snapshot()::text, pg_notification_queue_usage(), " + pg.ReadOnly
	if err := l.conn.QueryRow(ctx, sql).Scan(&snapshot, &usage, &readOnly); err != nil {
		return "", err
	}
	if usage > 0.25 {
		return "", errQueueFull
	}
	return snapshot, l.pool.CheckHeld(l.conn.PgConn(), readOnly)
}

func (l *listener) catalogue() batcher { return l }

func (l *listener) RunBatch(ctx context.Context, batch *pgx.Batch) error {
	return l.conn.SendBatch(ctx, batch).Close()
}

// adopt has nothing to wait for: a trigger is made under a lock that keeps writers out.
func (l *listener) adopt(context.Context, *follower) error { return nil }

func (l *listener) catchUp(context.Context) error { return nil }

func (l *listener) receive(ctx context.Context) error {
	return l.conn.PgConn().WaitForNotification(ctx)
}

func (l *listener) close() { hangUp(l.conn.PgConn()) }

func hangUp(conn *pgconn.PgConn) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = conn.Close(ctx) // it is closed even so
}
