package masterdata_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

const bands = `
	create type mood as enum ('sad', 'glad');
	create domain positive as int check (value > 0);
	create table bands as select g id, 'b' || g as label, g * 10 lo, g * 10 + 15 hi, 10 - g c0, (g / 10.0)::real weight,
		date '2026-01-01' + g as day, timestamptz '2026-01-01Z' + g * interval '1 day' since, array['t' || g] tags,
		('10.' || g || '.0.0/16')::cidr net, 'sad'::mood mood, jsonb_build_object('n', g) doc, int4range(g, g + 2) span
		from generate_series(1, 9) g;
	create function picky(n int) returns int language plpgsql
		as $$ begin if n = 13 then raise 'unlucky'; end if; return n; end $$`

// prepareMatch sets a table up for SQL that uses @x, or no value. The warnings are joined.
func prepareMatch(t *testing.T, url, name string, m master.Match, key ...string) (master.Table, string) {
	t.Helper()
	return prepareMatchIn(t, time.UTC, url, name, m, key...)
}

func prepareMatchIn(t *testing.T, zone *time.Location, url, name string, m master.Match, key ...string,
) (master.Table, string) {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("%v: %v", m, err)
		}
	}
	table, err := master.Of(open(t, url)).Describe(t.Context(), name)
	must(err)
	for _, column := range key {
		must(table.Key(column, time.UTC))
	}
	warnings, err := table.Match(t.Context(), m)
	must(err)
	table.Value("x", zone)
	_, err = table.Select("label")
	must(err)
	warning, err := table.Prepare(t.Context())
	must(err)
	return table, strings.Join(warnings, "") + warning
}

// matchInSQL returns what probe should, by a query with a literal in place of @x.
func matchInSQL(t *testing.T, url string, m master.Match, literal string) string {
	conn, err := sandboxtest.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	rows := "select label from bands where " + m.Where + "\n"
	if m.First != "" {
		rows += "order by " + m.First + " limit 1"
	}
	sql := "select coalesce(string_agg(label, ';' order by label), '') from (" + rows + ") r"
	var labels string
	err = conn.QueryRow(t.Context(), strings.ReplaceAll(sql, "@x", "("+literal+")")).Scan(&labels)
	if pg.ServerError(err, "") != nil {
		return "bad"
	}
	if err != nil {
		t.Fatal(err)
	}
	return labels
}

func TestAMatchEqualsSQLWithLiterals(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, bands)
	for _, c := range []struct {
		where, first string
		values       string // in JSON, with spaces between
		stringType   string // of a string's literal, if it is not to be inferred
	}{
		{where: "lo <= @x and @x < hi", values: `20 24.5 25 9.99 3000000000 1e30 null "22" "abc"`},
		{where: "@x between lo and hi", first: "c0", values: `20 25.5 0`},
		{where: "true", first: "abs(lo - @x), id", values: `14 15.5 -7`},
		{where: "id = @x::int", values: `1.5 2 3000000000`},
		{where: "lo < 1000 / @x -- a comment", values: `50 0 20 0.0`},
		{where: "100 / (id - @x) > 60", values: `5 0 9 20`}, // it fails after some rows
		{where: "@x is null or id = @x", values: `null 3 3.5`},
		{where: "id = @x or label = @x", values: `"3"`},
		{where: "substr(label, @x) = '3'", values: `2 2.5 1`},
		{where: "id = picky(@x)", values: `2 13 3`},
		{where: "id = @x::positive", values: `2 -2`},
		{where: "id = (select id from bands where lo < @x)", values: `11 21`},
		{where: "day < @x", values: `"2026-01-03" "2026-01-03T00:00:01"`, stringType: "timestamp"},
		{where: "day = @x::date", values: `"2026-01-03T10:00:00"`, stringType: "timestamp"},
		{
			where:  "since <= @x and since > @x - interval '2 days'",
			values: `"2026-01-05T01:00:00Z" "never"`, stringType: "timestamptz",
		},
		{where: "net >>= @x", values: `"10.2.3.4" "10.300.0.1" "::1" "10.3.0.0" "');--"`},
		{where: "mood = @x and id < 3", values: `"sad" "glad" "mad"`},
		{where: "label ~ @x", values: `"[12]" "(" ""`},
		{where: "id = any(@x)", values: `[1,2] [1.5,3]`},
		{where: "tags @> array[@x]", values: `"t4" "t0"`},
		{where: "doc @> @x", values: `{"n":2} {}`},
		{where: "span @> @x::int", values: `4`},
	} {
		m := master.Match{Where: c.where, First: c.first}
		table, _ := prepareMatch(t, url, "bands", m)
		values := strings.Fields(c.values)
		var want []string
		for _, v := range values {
			want = append(want, matchInSQL(t, url, m, literalOf(v, c.stringType)))
		}
		if !slices.ContainsFunc(want, func(labels string) bool { return labels != "" && labels != "bad" }) {
			t.Errorf("%s: no value has a row: %q", c.where, want)
		}
		for _, size := range []int{100, 100, 1} { // after a refusal, the second round is careful from its start
			got, err := probe(t, table, hybridjoin.Keys, size, values...)
			if err != nil || !slices.Equal(got, want) {
				t.Errorf("%s for %s: %v\n got %q\nwant %q", c.where, values, err, got, want)
			}
		}
	}
}

func literalOf(json, stringType string) string {
	switch json[0] {
	case '"':
		return stringType + " $v$" + value.OfJSON(json).Str() + "$v$"
	case '[':
		return "array" + json
	case '{':
		return "'" + json + "'"
	}
	return json
}

func TestRefusedValuesTakeAboutOneStatementEach(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	// A statement reads the sequence once, if it gets to a row.
	sandboxtest.Exec(t, url, bands+`; create sequence statements;
		create view zoned as select tstzrange(since, null) as label, net from bands`)
	var values, want []string
	const keys, refused = 2000, 40
	for i := range keys {
		address := fmt.Sprintf("10.%d.%d.%d", i%2*2, i/250, i%250)
		labels := []string{"", "b2"}[i%2]
		if i%(keys/refused) == 7 {
			address += "x"
			labels = "bad"
		}
		values = append(values, strconv.Quote(address))
		want = append(want, labels)
	}
	counted := master.Match{Where: "(select nextval('statements')) > 0 and net >>= @x"}
	table, _ := prepareMatch(t, url, "bands", counted)
	got, err := probe(t, table, hybridjoin.Keys, keys, values...)
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("%v\n got %q\nwant %q", err, got, want)
	}
	sandboxtest.Want(t, url, fmt.Sprintf("select last_value < %d from statements", 2*refused), "t")

	// Rows that are printed in UTC are held back until the last is found, so no mark comes before an error.
	table, _ = prepareMatchIn(t, loadZone(t, "Asia/Tokyo"), url, "zoned", master.Match{Where: "net >>= @x"})
	got, err = probe(t, table, hybridjoin.Keys, keys, values[:120]...)
	for i := range got {
		got[i] = strings.Replace(got[i], `["2026-01-03 00:00:00+00",)`, "b2", 1)
	}
	if err != nil || !slices.Equal(got, want[:120]) {
		t.Errorf("%v\n got %q\nwant %q", err, got, want[:120])
	}
}

func TestAMatchThatRunsOutOfTimeIsSplit(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, bands)
	slow := master.Match{Where: "id = (select @x::int % 2 from pg_sleep(0.01))"}
	table, _ := prepareMatch(t, withSetting(url, "statement_timeout=300"), "bands", slow)
	var values, want []string
	for i := range 40 {
		values = append(values, strconv.Itoa(i))
		want = append(want, []string{"", "b1"}[i%2])
	}
	if got, err := probe(t, table, hybridjoin.Keys, 40, values...); err != nil || !slices.Equal(got, want) {
		t.Errorf("%v\n got %q\nwant %q", err, got, want)
	}
}

func TestAMatchWarnsOfScansAndOfUnlikelyTypes(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, bands+`; create index on bands (id, since); create index on bands using gist (net inet_ops);
		create index on bands using gist (span); create index on bands using gist (point(lo, hi));
		create index on bands (weight);
		create index on bands (mood); create view recent as select * from bands where id > 2; analyze bands`)
	const scans = "may read the whole table bands for each record"
	for _, c := range []struct{ table, key, where, first, want string }{
		{where: "net >>= @x", first: "masklen(net) desc"},
		{table: "recent", where: "net >>= @x"},
		{key: "id", where: "since <= @x", first: "since desc"},
		{key: "id", first: "lo"},
		{where: "weight <= @x"},
		{where: "weight <= @x / 2"},
		{first: "point(lo, hi) <-> point(@x, 0)"},
		{key: "lo", first: "id", want: scans},
		{where: "lo <= @x", want: scans},
		{where: "lo <= @x", first: "id", want: scans},
		{where: "since <= @x", want: scans},
		{where: "mood = 'sad' and lo <= @x", want: scans},
		{where: "span @> @x", want: "takes @x for a whole int4range"},
		{where: "id = @x and lo <= @x / 2"},
		{where: "id between @x - 1 and @x and lo / 2 > 1"},
		{where: "id = @x::int / 2"},
		{where: "id = (@x / 2)::int"},
		{where: "id = @x / 2", want: scans},
		{key: "id", where: "day = date '2026-01-01' + @x / 2", want: "drops the remainder"},
		{where: "@x < @x", want: "as text"},
	} {
		name := "bands"
		if c.table != "" {
			name = c.table
		}
		_, got := prepareMatch(t, url, name, master.Match{Where: c.where, First: c.first}, strings.Fields(c.key)...)
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
