package masterdata_test

import (
	"bytes"
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
	"github.com/enrichd/enrichd/masterdata"
)

func mustTable(t *testing.T, db masterdata.DB, spec masterdata.Spec) masterdata.Table {
	t.Helper()
	table, err := db.Table(t.Context(), spec)
	if err != nil {
		t.Fatal(err)
	}
	return table
}

// joinKeys returns what a join emits for each of some distinct keys.
func joinKeys(t *testing.T, table masterdata.Table, keys ...string) ([]hybridjoin.Rows, error) {
	tickets := map[string]int{}
	for i, key := range keys {
		tickets[key] = i
	}
	results := make([]hybridjoin.Rows, len(keys))
	emit := func(i int, rows hybridjoin.Rows) { results[i] = rows }
	settings := hybridjoin.Settings{WaitingBytes: 1 << 20, ProbeRows: 100}
	join := hybridjoin.New(table.Master(), emit, settings, hybridjoin.Options{Retry: table.Retry})
	defer join.Close()
	join.Add(maps.All(tickets))
	return results, drain(t, join)
}

// find returns the undecoded rows of one key.
func find(t *testing.T, table masterdata.Table, values ...any) (found []string) {
	t.Helper()
	key, possible, err := table.EncodeKey(values...)
	if err != nil {
		t.Fatalf("%v: %v", values, err)
	}
	if !possible {
		return nil
	}
	results, err := joinKeys(t, table, key)
	if err != nil || results[0].Err() != nil {
		t.Fatalf("%v: %v, %v", values, err, results[0].Err())
	}
	for rows := results[0]; !rows.Empty(); {
		var row string
		row, rows = rows.Next()
		found = append(found, row)
	}
	return found
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

// Several joins share one Table. The Spec names the key in another order than the index does.
func TestAJoinEqualsTheServersOwn(t *testing.T) {
	const records = 600
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, fmt.Sprintf(`
		create table prices as select n %% 40 as product, 'shop ' || n %% 3 as shop, n / 8.0 as price
			from generate_series(1, 200) n;
		create index on prices (product, shop);
		create table sales as select n as id, nullif(n %% 50, 7) as product, 'shop ' || n %% 4 as shop
			from generate_series(1, %d) n`, records))
	want := strings.Split(sandboxtest.Query(t, url, `
		select s.id, p.price from sales s
		left join prices p on (p.shop, p.product) = (s.shop, s.product) and p.price > 2`), ";")
	slices.Sort(want)
	table := mustTable(t, open(t, url), masterdata.Spec{
		Name:    "prices",
		Key:     []string{"shop", "product"},
		Columns: []string{"price"},
		Where:   "price > 2",
	})

	run := func(kind hybridjoin.ProbeKind, size int) {
		var got []string
		emit := func(id int, rows hybridjoin.Rows) {
			if rows.Empty() {
				got = append(got, fmt.Sprintf("%d|NULL", id))
			}
			for !rows.Empty() {
				var row string
				row, rows = rows.Next()
				values, err := table.DecodeRow(row)
				if err != nil {
					t.Error(err)
					return
				}
				got = append(got, fmt.Sprintf("%d|%s", id, values[0]))
			}
		}
		settings := hybridjoin.Settings{HotBytes: 1 << 20, WaitingBytes: 1 << 20, Probe: kind, ProbeRows: size}
		join := hybridjoin.New(table.Master(), emit, settings, hybridjoin.Options{MaxAge: time.Minute})
		defer join.Close()
		for id := 1; id <= records; id++ {
			product := sql.NullInt64{Int64: int64(id % 50), Valid: id%50 != 7}
			key, possible, err := table.EncodeKey(fmt.Sprint("shop ", id%4), product)
			switch {
			case err != nil:
				t.Error(err)
			case possible:
				join.Add(maps.All(map[string]int{key: id}))
			default:
				emit(id, hybridjoin.Rows{})
			}
		}
		err := drain(t, join)
		slices.Sort(got)
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%s of %d: %v\n got %q\nwant %q", kind, size, err, got, want)
		}
	}
	var joins sync.WaitGroup
	for _, kind := range []hybridjoin.ProbeKind{hybridjoin.Keys, hybridjoin.Range} {
		for _, size := range []int{7, 1000} {
			joins.Go(func() { run(kind, size) })
		}
	}
	joins.Wait()
}

// Each Go value must match as many rows as the SQL literal beside it.
func TestGoValuesAsKeys(t *testing.T) {
	type productID uint16
	const id = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
	lateInTheWest := time.Date(2024, 2, 29, 23, 30, 0, 1999, time.FixedZone("", -5*3600))
	type key struct {
		value   any
		literal string
	}
	url := sandboxtest.Database(t)
	db := open(t, url)
	for _, c := range []struct {
		typ, rows string
		keys      []key
	}{
		{"int", "7, 7, -1", []key{
			{7, "7"}, {int8(-1), "-1"}, {productID(7), "7"}, {new(7), "7"}, {7.0, "7.0"}, {"7", "'7'"},
			{json.Number("7"), "7"}, {sql.NullInt32{Int32: 7, Valid: true}, "7"}, {7.5, "7.5"},
			{uint(math.MaxUint), fmt.Sprint(uint(math.MaxUint))}, {"", "null"},
			{nil, "null"}, {(*int)(nil), "null"}, {(*sql.NullInt32)(nil), "null"}, {sql.NullInt32{}, "null"},
		}},
		{"numeric", "0.1, 18446744073709551615, 1.00000000000000000001, 'NaN'", []key{
			{0.1, "0.1"}, {float32(0.1), "0.1"}, {uint64(math.MaxUint64), "18446744073709551615"},
			{"1.000000000000000000010", "1.00000000000000000001"}, {1, "1"}, {math.NaN(), "'NaN'"},
		}},
		{"real", "0.1, '-Infinity'", []key{{float32(0.1), "'0.1'"}, {math.Inf(-1), "'-Infinity'"}, {0.2, "'0.2'"}}},
		{"boolean", "true", []key{{true, "true"}, {false, "false"}}},
		{"text", "'', 'é'", []key{{"", "''"}, {"é", "'é'"}, {"e", "'e'"}}},
		{"bytea", `'', '\x00ff'`, []key{{[]byte{}, "''"}, {[]byte{0, 255}, `'\x00ff'`}, {[]byte(nil), "null"}}},
		{"uuid", "'" + id + "'", []key{{strings.ToUpper(id), "'" + id + "'"}}},
		{"date", "'2024-02-29', 'infinity'", []key{{lateInTheWest, "'2024-02-29'"}, {"infinity", "'infinity'"}}},
		{"time", "'23:30:00.000001'", []key{{lateInTheWest, "'23:30:00.000001'"}, {"23:30", "'23:30'"}}},
		{"timestamp", "'2024-02-29 23:30:00.000001'", []key{{lateInTheWest, "'2024-02-29 23:30:00.000001'"}}},
		{"timestamptz", "'2024-03-01 04:30:00.000001Z', '1969-12-31 23:59:59.5Z'", []key{
			{&lateInTheWest, "'2024-02-29 23:30:00.000001-05'"},
			{"2024-03-01 04:30:00.000001", "'2024-03-01 04:30:00.000001Z'"},
			{time.UnixMilli(-500), "'1969-12-31 23:59:59.5Z'"},
		}},
		{"int[]", "'{1,2}'", []key{{json.RawMessage(" [1, 2] "), "'{1,2}'"}, {"{1,2}", "'{1,2}'"}}},
		{"jsonb", `'{"a":1}'`, []key{{json.RawMessage(`{"a": 1.0}`), `'{"a":1}'`}}},
	} {
		t.Run(c.typ, func(t *testing.T) {
			keyedBy(t, url, c.typ, c.rows)
			table := mustTable(t, db, masterdata.Spec{Name: "m", Key: []string{"k"}})
			for _, k := range c.keys {
				want := sandboxtest.Query(t, url, "select count(*) from m where k = "+k.literal)
				if got := len(find(t, table, k.value)); fmt.Sprint(got) != want {
					t.Errorf("%#v has %d rows, and %s has %s", k.value, got, k.literal, want)
				}
			}
		})
	}
}

func TestColumnsAsGoValues(t *testing.T) {
	const id = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
	cases := []struct {
		sql  string
		want any
	}{
		{"null::int", nil},
		{"null::jsonb", nil},
		{"false", false},
		{"-7::smallint", int64(-7)},
		{"9223372036854775807", int64(math.MaxInt64)},
		{"7::positive", int64(7)},
		{"0.1::real", float32(0.1)},
		{"1e300::float8", 1e300},
		{"5e-324::float8", 5e-324},
		{"'-Infinity'::float8", math.Inf(-1)},
		{"2.5::numeric(6, 2)", "2.50"},
		{"-12345678901234567890.123456789012345678900", "-12345678901234567890.123456789012345678900"},
		{"1e500", "1" + strings.Repeat("0", 500)},
		{"1e-500", "1e-500"},
		{"'NaN'::numeric", "NaN"},
		{"''::text", ""},
		{"'é'::char(3)", "é"},
		{"'ok'::mood", "ok"},
		{"'" + id + "'::uuid", id},
		{"'25 hours'::interval", "25:00:00"},
		{"'10:00'::time", "10:00:00"},
		{`'\x00ff'::bytea`, []byte{0, 255}},
		{"''::bytea", []byte{}},
		{"'1969-12-31'::date", time.Date(1969, 12, 31, 0, 0, 0, 0, time.UTC)},
		{"'2024-02-29 10:00:00.000001'::timestamp", time.Date(2024, 2, 29, 10, 0, 0, 1000, time.UTC)},
		{"'2024-02-29 10:00+02'::timestamptz", time.Date(2024, 2, 29, 8, 0, 0, 0, time.UTC)},
		{"'infinity'::date", "infinity"},
		{"'-infinity'::timestamptz", "-infinity"},
		{`'{"a":1.50}'::jsonb`, json.RawMessage(`{"a": 1.50}`)},
		{`'"a\"b"'::json`, json.RawMessage(`"a\"b"`)},
		{"'null'::jsonb", json.RawMessage("null")},
		{"array[1, null]", json.RawMessage("[1, null]")},
	}
	spec := masterdata.Spec{Name: "m", Key: []string{"k"}}
	create := "create table m as select 1 as k"
	for i, c := range cases {
		spec.Columns = append(spec.Columns, fmt.Sprint("c", i))
		create += fmt.Sprintf(", %s as c%d", c.sql, i)
	}
	spec.Columns = append(spec.Columns, "K", "k") // one column twice
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, types+create+"; create index on m (k)")
	table := mustTable(t, open(t, url), spec)
	got, err := table.DecodeRow(find(t, table, 1)[0])
	if err != nil {
		t.Fatal(err)
	}
	for i, c := range cases {
		if !reflect.DeepEqual(got[i], c.want) {
			t.Errorf("%s: got %#v, want %#v", c.sql, got[i], c.want)
		}
	}
	if twice := got[len(cases):]; !slices.Equal(twice, []any{int64(1), int64(1)}) {
		t.Errorf("a column that is named twice gives %v", twice)
	}
}

// Waiting records are stored with these.
func TestTheBytesOfAKeyDoNotChange(t *testing.T) {
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, "create table m (a varchar(9), b int, c numeric(5, 2), primary key (a, b, c))")
	table := mustTable(t, open(t, url), masterdata.Spec{Name: "m", Key: []string{"c", "b", "a"}})
	key, _, err := table.EncodeKey("1.50", -2, "xy")
	if want := "\x00\x00\x00\x02xy" + "\x7f\xff\xff\xff\xff\xff\xff\xfe" + "1.5"; err != nil || key != want {
		t.Errorf("got %q, %v", key, err)
	}
	if form := table.(master.Table).KeyForm(); form != `"a" character varying,"b" integer,"c" numeric,` {
		t.Errorf("the form is %s", form)
	}
}

const events = `create table events (id int, name text, at timestamptz, primary key (name, id));
	insert into events values (1, 'a', '2026-01-01Z'), (2, 'a', '294000-01-01Z');
	create index on events (at);`

func TestBadOptionsAndSpecs(t *testing.T) {
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, events+"create table bare (id int); create view slow as table bare")
	_, err := masterdata.Open(url, masterdata.Options{MaxConnections: -1})
	wantError(t, err, "must not be negative")
	_, err = masterdata.Open("nonsense", masterdata.Options{})
	wantError(t, err, "connection string is not valid")

	var log bytes.Buffer
	db, err := masterdata.Open(url, masterdata.Options{Log: slog.New(slog.NewTextHandler(&log, nil))})
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	name := []string{"name"}
	for want, spec := range map[string]masterdata.Spec{
		"no Name":                   {},
		"no Key":                    {Name: "events"},
		"name is empty":             {Name: "events", Key: name, Columns: []string{""}},
		"did you mean events?":      {Name: "evnets", Key: name},
		`did you mean "name"?`:      {Name: "events", Key: name, Columns: []string{"names"}},
		`column "name" twice`:       {Name: "events", Key: []string{"name", "NAME"}},
		"condition does not work":   {Name: "events", Key: name, Where: "active"},
		"CREATE INDEX ON public.ba": {Name: "bare", Key: []string{"id"}},
	} {
		table, err := db.Table(t.Context(), spec)
		wantError(t, err, want)
		if table != nil {
			t.Errorf("%+v gives a table", spec)
		}
	}
	mustTable(t, db, masterdata.Spec{Name: "slow", Key: []string{"id"}})
	if !strings.Contains(log.String(), "no index seems to serve") {
		t.Errorf("for a view without an index the log has %q", log.String())
	}
}

// An endlessValuer gives itself as its value.
type endlessValuer struct{}

func (v endlessValuer) Value() (driver.Value, error) { return v, nil }

func TestBadKeysAndRows(t *testing.T) {
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, events)
	db := open(t, url)
	table := mustTable(t, db, masterdata.Spec{Name: "events", Key: []string{"name", "id"}, Columns: []string{"id"}})
	for want, values := range map[string][]any{
		"got 1, want 2":                  {"a"},
		`key id: "one" is not a number`:  {"a", "one"},
		"key id: a []int cannot be":      {"a", []int{1}},
		"key name: a []byte is only for": {[]byte("a"), 1},
		"not valid JSON":                 {json.RawMessage{}, 1},
		"not a driver.Value":             {endlessValuer{}, 1},
		"broken UTF-8":                   {"\xff", nil},
	} {
		_, _, err := table.EncodeKey(values...)
		wantError(t, err, want)
	}
	byTime := mustTable(t, db, masterdata.Spec{Name: "events", Key: []string{"at"}, Columns: []string{"name"}})
	for want, at := range map[string]any{
		"give a time.Time":    1767225600,
		"is not between 4714": time.Unix(1<<58, 0),
	} {
		_, _, err := byTime.EncodeKey(at)
		wantError(t, err, want)
	}

	good, _, _ := table.EncodeKey("a", 1)
	results, err := joinKeys(t, table, good, "", "abcdef", good[:len(good)-1], good+"x")
	if err != nil || results[0].Empty() {
		t.Fatalf("a good key among bad ones: %v, %v", err, results[0].Err())
	}
	for _, rows := range results[1:] {
		wantError(t, rows.Err(), "not made for this table")
		if !errors.Is(rows.Err(), hybridjoin.ErrBadKey) {
			t.Errorf("%v is not ErrBadKey", rows.Err())
		}
	}

	row := find(t, table, "a", 1)[0]
	for _, foreign := range []string{"", "tea", row[:1], row + row, find(t, byTime, "2026-01-01")[0]} {
		_, err := table.DecodeRow(foreign)
		wantError(t, err, "did not come from this table")
	}
	times := mustTable(t, db, masterdata.Spec{Name: "events", Key: []string{"name", "id"}, Columns: []string{"at"}})
	_, err = times.DecodeRow(find(t, times, "a", 2)[0])
	wantError(t, err, `column "at" of events: "294000-01-01T00:00:00Z" cannot be read`)
}

func TestAClosedDBIsNotWaitedFor(t *testing.T) {
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, events)
	db := open(t, url)
	spec := masterdata.Spec{Name: "events", Key: []string{"name"}}
	table := mustTable(t, db, spec)
	db.Close()
	_, err := db.Table(t.Context(), spec)
	wantError(t, err, "has been closed")
	key, _, _ := table.EncodeKey("a")
	_, err = joinKeys(t, table, key)
	wantError(t, err, "has been closed")
}
