package follow

import (
	"context"
	"regexp"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// CheckTable returns a pg.Problem if the table cannot be followed or is not set up. A new partition
// that is not set up is only a warning, as it is while the feed runs: it must not keep a pipeline from starting again.
func (f *Feed) CheckTable(ctx context.Context, t Table) (warning string, err error) {
	audits, err := f.mode.audit(ctx, f.pool, t)
	if err != nil {
		return "", err
	}
	a := audits[0]
	switch {
	case a.problem != nil && a.partial:
		return a.problem.Error(), nil
	case a.problem != nil:
		return "", a.problem
	case a.notAlways:
		return "the triggers of " + t.Name + " are enabled without ALWAYS, so they miss sessions with " +
			"session_replication_role = replica; ALTER TABLE ... ENABLE ALWAYS TRIGGER avoids that", nil
	case t.ByCondition: // each change empties the cache, and no set-up would avoid that
		return "", nil
	case t.AppendKey == nil:
		return "only the server can tell which keys of " + t.Name + " are equal, " +
			"so each change to it empties the cache", nil
	case a.noOldKey:
		return "the replica identity of " + t.Name + " does not hold the key, " +
			"so each UPDATE or DELETE empties the cache; REPLICA IDENTITY FULL avoids that", nil
	}
	return "", nil
}

// CheckServer returns a pg.Problem if the mode cannot work on this server, for this user, by this route.
func (f *Feed) CheckServer(ctx context.Context) error {
	if err := f.checkSettings(ctx); err != nil {
		return err
	}
	if f.mode == triggers {
		conn, err := f.connectListener(ctx, nil)
		if err == nil {
			hangUp(conn.PgConn())
		}
		return err
	}
	conn, err := f.connectSender(ctx)
	if err == nil {
		hangUp(conn)
	}
	return err
}

const settingsSQL = `
	select pg_is_in_recovery(), current_setting('max_prepared_transactions')::int > 0, current_setting('wal_level'),
		current_setting('max_replication_slots')::int - (select count(*) from pg_replication_slots),
		current_setting('synchronous_standby_names'), current_setting('application_name')`

// checkSettings returns a pg.Problem if the server's settings rule the mode out.
func (f *Feed) checkSettings(ctx context.Context) error {
	var (
		standby, twoPhase                  bool
		walLevel, synchronous, application string
		freeSlots                          int
	)
	err := f.pool.QueryRow(ctx, settingsSQL).Scan(&standby, &twoPhase, &walLevel, &freeSlots, &synchronous, &application)
	switch {
	case err != nil:
		return err
	case standby:
		return pg.Problemf("postgres.master is a standby, where follow: %s cannot work; "+
			"name the primary, or rely on max_age", f.mode)
	case f.mode == triggers && twoPhase:
		return pg.Problemf("the server allows prepared transactions, and one that has notified cannot be prepared; " +
			"set max_prepared_transactions = 0, or use follow: replication")
	case f.mode == triggers:
		return nil
	case walLevel != "logical":
		return pg.Problemf("the server's wal_level is %s; "+
			"set wal_level = logical and restart it, or use follow: triggers", walLevel)
	case freeSlots <= 0:
		return pg.Problemf("the server has no free replication slot, and each instance needs one; " +
			"raise max_replication_slots")
	case namesStandby(synchronous, application):
		return pg.Problemf("synchronous_standby_names = '%s' would count enrichd as a standby that keeps commits safe; "+
			"list the real standbys by name, or use follow: triggers", synchronous)
	}
	return nil
}

// namesStandby reports whether a value of synchronous_standby_names matches an application_name.
func namesStandby(setting, application string) bool {
	for _, name := range regexp.MustCompile(`"[^"]*"|[^\s,()]+`).FindAllString(setting, -1) {
		name = strings.Trim(name, `"`)
		if name == "*" || strings.EqualFold(name, application) {
			return true
		}
	}
	return false
}
