package follow_test

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
	"github.com/enrichd/enrichd/masterdata"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until", what)
		}
	}
}

// A rig is a feed on a database. Its methods fail the test.
type rig struct {
	t      *testing.T
	mode   master.FollowMode
	url    string // of the owner
	db     master.DB
	caches []*cache

	mu       sync.Mutex // guards the caches too
	warnings []string
}

// eachMode gives replication a cluster of its own: a slot waits for the transactions of all databases.
func eachMode(t *testing.T, sql string, test func(*testing.T, *rig)) {
	t.Parallel()
	for _, mode := range []master.FollowMode{master.Triggers, master.Replication} {
		t.Run(string(mode), func(t *testing.T) {
			t.Parallel()
			if mode == master.Triggers {
				test(t, newRig(t, mode, sandboxtest.Database(t), sql))
			} else {
				test(t, newRig(t, mode, sandboxtest.Postgres(t).URL(), sql))
			}
		})
	}
}

// newRig runs SQL in which $DB is the database.
func newRig(t *testing.T, mode master.FollowMode, url, sql string) *rig {
	r := &rig{t: t, mode: mode, url: url}
	r.exec(strings.ReplaceAll(sql, "$DB", r.exec("select current_database()")))
	r.connect(url)
	return r
}

func (r *rig) connect(url string) {
	log := slog.New(slog.NewTextHandler(r.t.Output(), nil))
	db, err := masterdata.Open(url, masterdata.Options{MaxConnections: 2, Log: log})
	must(r.t, err)
	r.db = master.Of(db)
	r.t.Cleanup(r.db.Close)
}

func (r *rig) exec(sql string) string {
	r.t.Helper()
	return sandboxtest.Query(r.t, r.url, sql)
}

// session returns a connection that stays open, and has run some SQL.
func (r *rig) session(sql string) *pgconn.PgConn {
	conn, err := pgconn.Connect(r.t.Context(), r.url)
	must(r.t, err)
	r.t.Cleanup(func() { conn.Close(context.Background()) })
	must(r.t, conn.Exec(r.t.Context(), sql).Close())
	return conn
}

func (r *rig) describe(name string, key ...string) master.Table {
	table, err := r.db.Describe(r.t.Context(), name)
	must(r.t, err)
	for _, column := range key {
		must(r.t, table.Key(column, time.FixedZone("", 5*3600)))
	}
	return table
}

func (r *rig) setUp(table master.Table) {
	sql, err := table.FollowSQL(r.mode)
	must(r.t, err)
	r.exec(sql + sql)
}

// subscribe sets a table up, and returns the cache that start will keep fresh.
func (r *rig) subscribe(name string, key ...string) *cache {
	c := &cache{rig: r, name: name, key: key, table: r.describe(name, key...), keys: map[string]bool{}}
	r.setUp(c.table)
	r.caches = append(r.caches, c)
	return c
}

func (r *rig) launch() (stop func()) {
	var subscriptions []master.Subscription
	for _, c := range r.caches {
		subscriptions = append(subscriptions, master.Subscription{Name: c.name, Table: c.table, Cache: c})
	}
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		r.db.Follow(ctx, r.mode, subscriptions, func(warnings []string) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.warnings = warnings
			if warnings != nil {
				r.t.Log(warnings)
			}
		})
	})
	stop = func() { cancel(); running.Wait() }
	r.t.Cleanup(stop)
	return stop
}

func (r *rig) start() {
	r.t.Helper()
	r.launch()
	r.want("at the start", slices.Repeat([]string{all}, len(r.caches))...)
}

func (r *rig) awaitWarning(text string) {
	r.t.Helper()
	eventually(r.t, "a warning has "+text, func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return strings.Contains(strings.Join(r.warnings, "\n"), text)
	})
}

// after runs SQL, and takes what each cache must then have been told.
func (r *rig) after(sql string, stale ...string) {
	r.t.Helper()
	r.exec(sql)
	r.want(sql, stale...)
}

func (r *rig) want(when string, stale ...string) {
	r.t.Helper()
	now := time.Now()
	for i, c := range r.caches {
		c.want(when, now, stale[i])
	}
}

// A cache notes what it is told.
type cache struct {
	rig     *rig
	name    string   // of the table
	key     []string // its columns
	table   master.Table
	keys    map[string]bool
	vouched time.Time
}

const all = "all"

func (c *cache) Invalidate() { c.InvalidateKey(all) }

func (c *cache) InvalidateKey(key string) {
	c.rig.mu.Lock()
	defer c.rig.mu.Unlock()
	c.keys[key] = true
}

func (c *cache) Vouch(asOf time.Time) {
	c.rig.mu.Lock()
	defer c.rig.mu.Unlock()
	c.vouched = asOf
}

func (c *cache) vouchedSince(when time.Time) bool {
	c.rig.mu.Lock()
	defer c.rig.mu.Unlock()
	return c.vouched.After(when)
}

// want waits until a time is vouched for, and compares what has been invalidated since the last call:
// all, or keys with ";" between, each its parts in JSON with "|" between.
func (c *cache) want(when string, asOf time.Time, stale string) {
	t := c.rig.t
	t.Helper()
	eventually(t, c.name+" is vouched for "+when, func() bool { return c.vouchedSince(asOf) })
	c.rig.mu.Lock()
	defer c.rig.mu.Unlock()
	defer clear(c.keys)
	want := map[string]bool{}
	for key := range strings.FieldsFuncSeq(stale, func(r rune) bool { return r == ';' }) {
		if key == all {
			if !c.keys[all] {
				t.Errorf("%s: not all of %s is invalidated", when, c.name)
			}
			return
		}
		var values []value.Value
		for part := range strings.SplitSeq(key, "|") {
			values = append(values, value.OfJSON(part))
		}
		encoded, _, err := c.table.AppendKey(nil, values)
		must(t, err)
		want[string(encoded)] = true
	}
	if !maps.Equal(c.keys, want) {
		t.Errorf("%s: %s by %s has %.200q invalidated, want %.200s",
			when, c.name, c.key, slices.Sorted(maps.Keys(c.keys)), stale)
	}
}

// wantDistrust makes sure that a cache is not vouched for during MaxLag, which is when a join stops trusting it.
// Nothing marks a heartbeat that does not vouch, so it watches for the whole time.
func (c *cache) wantDistrust() {
	c.rig.t.Helper()
	now := time.Now()
	time.Sleep(master.MaxLag)
	if c.vouchedSince(now) {
		c.rig.t.Errorf("%s is vouched for", c.name)
	}
}
