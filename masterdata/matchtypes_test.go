package masterdata_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func loadZone(t *testing.T, name string) *time.Location {
	t.Helper()
	zone, err := time.LoadLocation(name)
	if err != nil {
		t.Fatal(err)
	}
	return zone
}

// wantAsInSQL compares a table's answers with those of the oracle's SQL, for literals of a type.
func wantAsInSQL(t *testing.T, table master.Table, url string, oracle master.Match, typ, valuesInJSON string) {
	t.Helper()
	values := strings.Fields(valuesInJSON)
	var want []string
	for _, v := range values {
		want = append(want, matchInSQL(t, url, oracle, typ+" '"+strings.Trim(v, `"`)+"'"))
	}
	if slices.Max(want) == "" || slices.Contains(want, "bad") {
		t.Errorf("%v: the oracle gives %q", oracle, want)
	}
	got, err := probe(t, table, hybridjoin.Keys, 100, values...)
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("%v for %s: %v\n got %q\nwant %q", oracle, values, err, got, want)
	}
}

func TestANumberIsANumericHoweverItIsSpelled(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, bands)
	for _, m := range []master.Match{
		{Where: "id < @x / 2"},
		{Where: "id = @x::int / 2"},
		{Where: "id < 22/@x"},
		{Where: "-id>@x/-2"},
		{Where: "lo / @x > 3"},
		{Where: "id < (@x + 2) * 3 / 2"},
		{Where: "id < coalesce(@x, 0) /* half */ / 2"},
		{Where: "id < case when lo > 0 and hi > 0 then @x else 0 end / 2"},
		{Where: "id <= @x and 2 * id not between 0 and @x / 2 * 2 - 1"},
		{Where: "id * 2 in (1, (@x + 1) / 4 * 4)"},
		{Where: "exists (select from (select @x + 0 as n) s where id < n / 2)"},
		{Where: "id = round(@x)"},
		{Where: "id < coalesce(@x, 0) * 1000000000"},
		{Where: "true", First: "abs(id - @x / 2), id desc"},
	} {
		table, _ := prepareMatch(t, url, "bands", m)
		wantAsInSQL(t, table, url, m, "numeric", `5 5.0 50e-1 "5" 4.5 6 7`)
	}
}

func TestANumberIsARealBesideARealColumn(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, bands)
	for _, c := range []struct{ where, oracle, values string }{
		{"weight = @x", "weight = @x::real", `0.1 0.2 0.5 0.25`},
		{"weight <= @x", "weight <= @x::real", `0.1 0.2 0.7 1 "NaN"`},
		{"weight - @x = 0", "weight - @x::real = 0", `0.2`},
		{"@x is null or weight in (@x, 0.5)", "weight in (@x::real, 0.5)", `0.2`},
		{"id > @x and weight = @x", "id > @x and weight = @x::real", `0.2`},
		{"weight = @x and id / 10.0 = @x", "weight = @x::real and id / 10.0 = @x", `0.2 0.2000000001`},
		{"weight < @x", "weight < @x", `1e300 1e-60 -1e300`}, // no real holds these
	} {
		table, _ := prepareMatch(t, url, "bands", master.Match{Where: c.where})
		wantAsInSQL(t, table, url, master.Match{Where: c.oracle}, "numeric", c.values)
	}
}

func TestSQLWithValuesRunsInTheirZone(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, bands)
	session := withSetting(url, "timezone=America/Lima")
	for _, zone := range []string{"Europe/Berlin", "UTC"} {
		for _, where := range []string{
			"day = @x::date",
			"day <= @x::timestamptz",
			"day = date_trunc('day', @x::timestamptz)",
			"id = extract(hour from @x::timestamptz) + 1",
			"since::date = @x::date",
			"@x < timestamptz '2026-01-03 00:15' and id = 1",
		} {
			m := master.Match{Where: where}
			table, _ := prepareMatchIn(t, loadZone(t, zone), session, "bands", m)
			wantAsInSQL(t, table, withSetting(url, "timezone="+zone), m, "timestamptz",
				`"2026-01-03T00:30:00+01:00" "2026-01-03T00:30:00" "2026-01-02T02:00:00Z"`)
		}
	}

	m := master.Match{Where: "since::date = day - 1", First: "id"}
	table, _ := prepareMatchIn(t, loadZone(t, "Europe/Berlin"), session, "bands", m, "id")
	if got, err := probe(t, table, hybridjoin.Keys, 1, "3"); err != nil || got[0] != "b3" {
		t.Errorf("SQL without values has left the session's zone: %q, %v", got, err)
	}
}

func TestTimesOfSeveralZonesGetAWarning(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, bands)
	table, err := master.Of(open(t, url)).Describe(t.Context(), "bands")
	if err == nil {
		_, err = table.Match(t.Context(), master.Match{Where: "id = @n and since <= @a and day <= @b"})
	}
	if err != nil {
		t.Fatal(err)
	}
	table.Value("n", time.UTC)
	table.Value("a", loadZone(t, "Asia/Tokyo"))
	table.Value("b", time.UTC)
	warning, err := table.Prepare(t.Context())
	if err != nil || !strings.Contains(warning, "in Asia/Tokyo, the time zone of @a, but @b") {
		t.Errorf("got %q, %v", warning, err)
	}
}
