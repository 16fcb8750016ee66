package enrich_test

import (
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// useServer moves the world to a cluster of its own.
func (w *world) useServer() *sandbox.Postgres {
	server := sandboxtest.Postgres(w.t)
	w.db = server.URL()
	w.master = w.db
	w.warehouse = w.db
	return server
}

// liftTimeLimits is for a test that needs a statement to hang, even under adverse settings.
func (w *world) liftTimeLimits() {
	w.t.Helper()
	w.query(w.query(`select string_agg(format('alter database %I set %I = 0', current_database(), name), ';')
		from pg_settings where name in ('statement_timeout', 'transaction_timeout')`))
}

func TestAdverseSettingsChangeNoResult(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "")
	w.must(w.useServer().SetAdversely(t.Context()))
	w.wantUsualResults()
}

// wantUsualResults runs a pipeline on a server that is set adversely.
func (w *world) wantUsualResults() {
	w.t.Helper()
	w.query(`create schema ext; create extension citext schema ext;
		create table offers (
			code ext.citext primary key, valid tstzrange, shift interval, at timestamptz, marks bytea[]);
		create table fact (
			id int primary key, version ext.citext, whole jsonb, shift text, valid text,
			booked tstzrange, stops timestamptz[], opens timetz, days daterange, pause interval, tags text[], note xml,
			zone text default current_setting('timezone'), path text default current_setting('search_path'))`)
	in := w.start(`
streams: [{name: s, topic: $TOPIC, timezone: Asia/Tokyo}]
lookups: [{name: o, table: offers, key: {code: s.code}, wait: 1h}]
output:
  table: fact
  upsert_key: [id]
  version: version
  columns: {id: s.id, version: s.version, whole: o, shift: o.shift, valid: o.valid, booked: s.booked,
    stops: s.stops, opens: s.opens, days: s.days, pause: s.pause, tags: s.tags, note: s.note}`)
	w.produce(0,
		`{"id":1,"version":"a","code":"tea"}`,
		`{"id":1,"version":"B","code":"tea","booked":"[2026-03-04 09:00,2026-03-05 00:00+01)","stops":"{2026-03-04}",`+
			`"opens":"09:00","days":"[2026-03-04,)","pause":"-1 2:00:00","tags":["é",null],"note":"a<b/>"}`,
		`{"id":2,"version":"a","code":"tea","days":"[03/04/2026,)"}`)
	w.await("select count(*) from enrichd.waiting", "3")
	w.query(`insert into offers
		values ('TEA', '[2026-03-04 10:00Z,)', '-1 day -2 hours', '2026-03-04 10:00Z', '{"\\x00"}')`)
	w.await("select count(*) from enrichd.waiting", "0")

	w.want(`select version, whole = to_jsonb(o), f.shift = o.shift::text, f.valid = o.valid::text
		from fact f, offers o`, "B|t|t|t")
	w.want("select booked, stops, opens, days, pause, tags, tags[2] is null, note from fact",
		`["2026-03-04 00:00:00+00","2026-03-04 23:00:00+00")|{"2026-03-03 15:00:00+00"}|09:00:00+09|[2026-03-04,)|`+
			`-1 days +02:00:00|{é,NULL}|t|a<b/>`)
	w.want("select zone, path from fact", "Pacific/Chatham|nowhere, public, pg_catalog")
	w.want("select reason, detail ~ 'day and month' from enrichd.dead_letters", "bad_value|t")
	if code, body := in.get("/api/v1/dead-letters"); code != 200 || !strings.Contains(body, "03/04/2026,)\\\"}") {
		w.t.Errorf("the dead letters: %d %s", code, body)
	}
	in.stop()
}

func TestRowSecurityGivesAWarning(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop+`; alter table products enable row level security;
		create role blind login; grant select on products to blind`)
	w.master += "&user=blind"
	w.wantWarning(plainShop, "products has row-level security for the role blind")
}

func TestEverythingFollowsAFailover(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		follow string
		target bool // the connection string has target_session_attrs
		crash  bool // or else the old server stays up, read-only
	}{
		"triggers":                     {follow: "triggers", target: true},
		"replication without a target": {follow: "replication"},
		"a crash":                      {follow: "replication", crash: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, "")
			old := w.useServer()
			w.query(shop)
			yaml := w.followingShop(c.follow)
			standby, err := old.StartStandby(t.Context())
			w.must(err)
			t.Cleanup(func() { w.must(standby.Close()) })
			w.master = old.URLOn(w.db, old.Addr(), standby.Addr())
			if !c.target {
				w.master = strings.TrimSuffix(w.master, "&target_session_attrs=read-write")
			}
			w.warehouse = w.master
			in := w.start(yaml)
			w.wantFresh(master.MaxLag, noChange)

			w.must(standby.CatchUp(t.Context(), old))
			if c.crash {
				w.must(old.Crash())
			} else {
				w.must(old.Demote(t.Context()))
			}
			w.must(standby.Promote(t.Context()))
			w.db = standby.URL()

			w.wantFresh(master.MaxLag, "update products set name = 'chai'")
			in.awaitLog("the feed of changes is back")
			in.awaitFollowing()
			w.wantFresh(master.MaxLag, "update products set name = 'mate'")
			in.stop()
		})
	}
}
