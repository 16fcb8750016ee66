package masterdata_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// withSetting returns a URL whose sessions start with a setting, such as "timezone=UTC".
func withSetting(url, setting string) string { return url + "&" + setting }

func wantLabels(t *testing.T, table master.Table, size int, keys, want []string) {
	t.Helper()
	for _, kind := range []hybridjoin.ProbeKind{hybridjoin.Range, hybridjoin.Keys} {
		if got, err := probe(t, table, kind, size, keys...); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %v\n got %q\nwant %q", kind, err, got, want)
		}
	}
}

func TestValuesArePrintedAlikeUnderAnySettings(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, "create type visit as (at timestamptz, weight float8)")
	for i, c := range []struct{ value, setting string }{
		{`tstzrange('2026-03-04 10:00Z', null)`, "timezone=Asia/Tokyo"},
		{`array['2026-03-04 10:00Z'::timestamptz]`, "timezone=Asia/Tokyo"},
		{`('2026-03-04 10:00Z', 0.1234567)::visit`, "timezone=Asia/Tokyo&extra_float_digits=-12&datestyle=German"},
		{`interval '-1 day 2 hours'`, "intervalstyle=iso_8601"},
		{`array['\x00ff'::bytea]`, "bytea_output=escape"},
	} {
		name := fmt.Sprint("t", i)
		sandboxtest.Exec(t, url, fmt.Sprintf(
			"create table %s as select id, %s as label from generate_series(1, 3) id; create index on %[1]s (id)",
			name, c.value))
		keys := []string{"1", "3", "4"}
		usual := lookup{url: url, table: name, key: []string{"id"}}
		want, err := probe(t, usual.mustPrepare(t), hybridjoin.Keys, 10, keys...)
		if err != nil || want[0] == "" {
			t.Fatal(want, err)
		}
		odd := usual
		odd.url = withSetting(url, c.setting)
		wantLabels(t, odd.mustPrepare(t), 10, keys, want)
	}
}

func TestAConditionKeepsTheSessionsZone(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, `create table shifts as
		select id, tstzrange('2026-03-04 20:00Z', null) as label from generate_series(1, 3) id;
		create index on shifts (id)`)
	inTokyo := lookup{
		url:   withSetting(url, "timezone=Asia/Tokyo"),
		table: "shifts",
		where: "lower(label)::date = '2026-03-05'",
		key:   []string{"id"},
	}
	const label = `["2026-03-04 20:00:00+00",)`
	wantLabels(t, inTokyo.mustPrepare(t), 10, []string{"1", "2", "3"}, []string{label, label, label})
}

func TestKeysOfAnExtensionOutsideTheSearchPath(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, `create schema "Ext";
		create extension citext schema "Ext"; create extension ltree schema "Ext";
		create domain mail as "Ext".citext;
		create table people (mail mail, path "Ext".ltree, label text, primary key (mail, path));
		insert into people values ('Ann@Example.org', 'a.b', 'Ann')`)
	people := lookup{url: withSetting(url, "quote_all_identifiers=on"), table: "people", key: []string{"mail", "path"}}
	wantLabels(t, people.mustPrepare(t), 10, []string{`"ann@example.org"|"a.b"`, `"bob"|"a.b"`}, []string{"Ann", ""})
}

func TestAKeyThatTheEncodingLacksIsAMiss(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, "create database latin encoding 'LATIN1' template template0")
	url = withSetting(url, "dbname=latin&client_encoding=UTF8")
	sandboxtest.Exec(t, url, `create table words (word text primary key, label text);
		insert into words values ('é', 'ü')`)
	words := lookup{url: url, table: "words", key: []string{"word"}}
	wantLabels(t, words.mustPrepare(t), 10, []string{`"€"`, `"é"`}, []string{"", "ü"})
}

func TestAProbeThatRunsOutOfTimeIsTriedSmaller(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	// Key 20 has more rows than a piece.
	sandboxtest.Exec(t, url, `
		create table items as select id, id as label from generate_series(1, 60) id
			union all select 20, 20 from generate_series(1, 29);
		create index on items (id);
		create function slow(seconds float8) returns bool language sql as 'select pg_sleep(seconds) is not null'`)
	var keys, want []string
	for id := 1; id <= 60; id++ {
		keys = append(keys, strconv.Itoa(id))
		want = append(want, strconv.Itoa(id))
	}
	want[19] = strings.Repeat("20;", 29) + "20"
	items := lookup{url: withSetting(url, "statement_timeout=200"), table: "items", key: []string{"id"}}

	for _, kind := range []hybridjoin.ProbeKind{hybridjoin.Keys, hybridjoin.Range} {
		items.where = "slow(0.004)"
		if got, err := probe(t, items.mustPrepare(t), kind, 100, keys...); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %v\n got %q\nwant %q", kind, err, got, want)
		}
	}
	items.where = "(select slow(0.25))" // however small the probe is
	wantLabels(t, items.mustPrepare(t), 4, keys[:2], want[:2])
}

func TestRowSecurityIsFoundWhereverItIs(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, `create role guarded_reader login; create role guarded_owner;
		create table plain (id int);
		create table guarded (id int);
		create table owned (id int);
		create table forced (id int);
		create table parted (id int) partition by list (id);
		create table part partition of parted default;
		alter table guarded enable row level security;
		alter table part enable row level security;
		alter table owned enable row level security, owner to guarded_reader;
		alter table forced enable row level security, force row level security, owner to guarded_reader;
		create view of_superuser as table guarded;
		create view of_owner as table guarded;
		alter view of_owner owner to guarded_owner;
		create view nested as table of_owner union table plain`)
	cases := map[string]string{
		"plain":        "",
		"owned":        "",
		"of_superuser": "",
		"guarded":      "guarded has row-level security for the role guarded_reader",
		"forced":       "forced has row-level security for the role guarded_reader",
		"part":         "part has row-level security for the role guarded_reader",
		"parted":       "the partition part has row-level security, which does not apply",
		"nested":       "guarded, which nested reads, has row-level security for the role guarded_owner",
	}
	if sandboxtest.Query(t, url, "select current_setting('server_version_num')::int >= 150000") == "t" {
		sandboxtest.Exec(t, url, "create view invoked with (security_invoker = on) as table guarded")
		cases["invoked"] = "guarded, which invoked reads, has row-level security for the role guarded_reader"
	}
	db := master.Of(open(t, withSetting(url, "user=guarded_reader")))
	for name, want := range cases {
		table, err := db.Describe(t.Context(), name)
		if err != nil {
			t.Fatal(err)
		}
		warnings, err := table.CheckRowSecurity(t.Context())
		got := strings.Join(warnings, "\n")
		unwanted := want == "" && got != ""
		if err != nil || unwanted || !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %q, %v; want %q", name, got, err, want)
		}
	}
}
