package masterdata_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

const types = `create extension citext; create type mood as enum ('sad', 'ok', 'glad');
	create domain code as varchar(3) check (value <> 'no'); create domain positive as int check (value > 0);`

// collations are ICU's. A server that is built without it, as the downloaded one is, gets plain ones in their place.
const collations = `do $$ begin
		create collation english (provider = icu, locale = 'en');
		create collation folded (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
	exception when feature_not_supported then
		create collation english from "C";
		create collation folded from "C";
	end $$`

// keyedBy makes the table m anew. The rows are SQL literals with commas between.
func keyedBy(t *testing.T, url, typ, rows string) lookup {
	sandboxtest.Exec(t, url, fmt.Sprintf(`drop table if exists m;
		create table m (label serial, k %s); create index on m (k);
		insert into m (k) values (null), (%s)`, typ, strings.ReplaceAll(rows, ", ", "), (")))
	return lookup{url: url, table: "m", key: []string{"k"}}
}

func TestKeysCompareAsInSQL(t *testing.T) {
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, types+collations)
	folds := sandboxtest.Query(t, url, "select 'a' = 'A' collate folded") == "t"
	const id = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
	for _, c := range []struct {
		typ    string
		ranges bool
		rows   string
		keys   []string
	}{
		{"smallint", true, "-32768, -1, 0, 7, 7, 32767", []string{
			"-32768", "7", "7.0", "0.7e1", `"7"`, "7.5", "3", "-1", "32767", "65543", "null",
		}},
		{"bigint", true, "-9223372036854775808, 9007199254740993, 9223372036854775807", []string{
			"-9223372036854775808", "9007199254740992", "9007199254740993",
			"9223372036854775807", "9223372036854775808",
		}},
		{"numeric", true, "0.00, 1.0, 1, 1.50, 100, 'NaN', 1e30, -2", []string{
			"-2", "-0.0", "1", "1.000", "1.5", "1e2", `"NaN"`, "1e30", "2",
		}},
		{"numeric(4,1)", true, "1.2, 1.3", []string{"1.2", "1.24", "1.30", "123456"}},
		{"real", false, "0.1, 0, 'NaN', 16777216", []string{`"0.1"`, "-0.0", `"NaN"`, "16777216", "3"}},
		{"double precision", false, "0.1, 1e300, '-Infinity'", []string{
			"0.1", "0.10", "1e300", `"-Infinity"`, "0.2",
		}},
		{"boolean", true, "true", []string{"true", "false", `"true"`}},
		{"text", true, `'', 'a', 'a ', 'A', 'é', '{"\,', 'NULL'`, []string{
			`""`, `"a"`, `"a "`, `"A"`, `"é"`, `"{\"\\,"`, `"NULL"`, `"b"`, "null",
		}},
		{"text collate english", true, "'a', 'B', 'b', 'é', 'z'", []string{
			`"A"`, `"B"`, `"a"`, `"b"`, `"z"`, `"é"`, `"e"`,
		}},
		{"text collate folded", !folds, "'Abc', 'ABC', 'x'", []string{`"abc"`, `"ABC"`, `"X"`, `"y"`}},
		{"varchar(3)", true, "'abc', 'ab'", []string{`"abc"`, `"abcd"`, `"abc "`, `"ab"`}},
		{"char(4)", true, "'ab', 'abcd', ''", []string{`"ab"`, `"ab      "`, `" ab"`, `"abcde"`, `"abcd"`, `""`}},
		{"citext", false, "'Abc', 'ABC', 'x'", []string{`"abc"`, `"ABC"`, `"X"`, `"y"`}},
		{"uuid", true, "'" + id + "'", []string{
			`"` + id + `"`, `"` + strings.ToUpper(id) + `"`, `"{` + strings.ReplaceAll(id, "-", "") + `}"`, `"0` + id[1:] + `"`,
		}},
		{"date", true, "'2024-02-29', '1969-12-31', 'infinity', '0001-01-01'", []string{
			`"0001-01-01"`, `"2024-02-29"`, `"1969-12-31"`, `"infinity"`, `"2024-03-01"`,
		}},
		{"timestamp(0)", true, "'2024-01-01 10:00'", []string{`"2024-01-01T10:00:00"`, `"2024-01-01 10:00:00.2"`}},
		{"timestamptz", true, "'2024-01-01 10:00Z', '1999-01-01 00:00:00.000001Z'", []string{
			`"1999-01-01T00:00:00.000001Z"`, `"2024-01-01T12:00:00+02:00"`,
			`"2024-01-01 10:00:00"`, `"2024-01-01T10:00:00+02:00"`,
		}},
		{"time", false, "'10:00'", []string{`"10:00:00"`, `"10:00:01"`}},
		{"interval", false, "'1 day'", []string{`"24 hours"`, `"P1D"`, `"1 hour"`}},
		{"mood", false, "'sad', 'glad'", []string{`"glad"`, `"ok"`, `"sad"`}},
		{"inet", false, "'192.0.2.1', '2001:db8::1'", []string{
			`"192.0.2.1/32"`, `"2001:DB8:0::1"`, `"192.0.2.1/24"`,
		}},
		{"bytea", true, `'\x00ff', 'abc', '\x5c'`, []string{`"\\x00FF"`, `"abc"`, `"\\x5c"`, `"\\x00"`}},
		{"bit(3)", false, "'101'", []string{`"101"`, `"1010"`}},
		{"code", true, "'abc'", []string{`"abc"`, `"abcd"`, `"no"`}},
		{"positive", true, "1", []string{"1", "-1"}},
		{"int[]", false, "'{1,2}', '{}', '{1,NULL}'", []string{"[1, 2]", "[2,1]", "[]", "[1,null]", `"{1,2}"`}},
		{"varchar(2)[]", false, "'{ab}'", []string{`["ab"]`, `["abc"]`}},
	} {
		t.Run(c.typ, func(t *testing.T) { keyedBy(t, url, c.typ, c.rows).equalsSQL(t, c.ranges, c.keys...) })
	}
}

func TestABadKeyFailsAlone(t *testing.T) {
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, types)
	for _, c := range []struct{ typ, row, good, bad string }{
		{"int", "1", "1", `"one"`},
		{"text", "'a'", `"a"`, `"a\u0000"`},
		{"date", "'2026-04-03'", `"2026-04-03"`, `"03/04/2026"`},
		{"mood", "'ok'", `"ok"`, `"cross"`},
		{"inet", "'192.0.2.1'", `"192.0.2.1"`, `"nowhere"`},
		{"regclass", "'pg_class'", `"pg_class"`, `"nowhere"`},
		{"regtype", "'int'", `"integer"`, `"nothing"`},
		{"text", "'a'", `"a"`, `["a"]`},
		{"interval", "'90 s'", `"PT90S"`, "90"},
		{"tsquery", "'a'", `"a"`, `"a &&& b"`},
		{"int[]", "'{1}'", "[1]", "[[[[[[[1]]]]]]]"},
		{"positive[]", "'{1}'", "[1]", "[-1]"},
	} {
		t.Run(c.typ, func(t *testing.T) {
			table := keyedBy(t, url, c.typ, c.row).mustPrepare(t)
			got, err := probe(t, table, hybridjoin.Keys, 100, c.bad, c.good, c.bad)
			if err != nil || table.Outage() != nil || !slices.Equal(got, []string{"bad", "2", "bad"}) {
				t.Errorf("got %q, %v; outage: %v", got, err, table.Outage())
			}
		})
	}
}

func TestCompositeKeys(t *testing.T) {
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, `create table m (label serial, a int, b text, c bigint, d text);
		insert into m (a, b, c, d) values (1, 'x', 2, 'yz'), (1, 'xy', -2, 'z'), (2, 'x', 1, ''), (2, 'x', 1, ''),
			(1, null, null, 'z'), (-1, '', 5, 'x')`)
	for _, c := range []struct {
		a, b string
		keys []string
	}{
		{"a", "b", []string{`1|"x"`, `2|"xy"`, `-1|""`, `2|"x"`, `1|null`, `1|"xy"`}},
		{"a", "c", []string{"-5|9", "1|2", "2|1", "1|1", "1|-2", "-1|5", "2|2"}},
		{"b", "d", []string{`"x"|"yz"`, `"xy"|"z"`, `"x"|""`, `""|"x"`, `"xyz"|""`}},
	} {
		hasRanges := map[string]bool{ // by the columns of the index
			c.a + ", " + c.b:                  true,
			c.b + ", " + c.a + " desc, label": true,
			c.b:                               false,
		}
		for index, ranges := range hasRanges {
			t.Run(index, func(t *testing.T) {
				sandboxtest.Exec(t, url, "drop index if exists i; create index i on m ("+index+")")
				lookup{url: url, table: "m", key: []string{c.a, c.b}}.equalsSQL(t, ranges, c.keys...)
			})
		}
	}
}

func TestAnOverlongLabelFailsAlone(t *testing.T) {
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, "create extension ltree")
	table := keyedBy(t, url, "ltree", "'a.b'").mustPrepare(t)
	got, err := probe(t, table, hybridjoin.Keys, 100, `"`+strings.Repeat("x", 2000)+`"`, `"a.b"`)
	if err != nil || table.Outage() != nil || !slices.Equal(got, []string{"bad", "2"}) {
		t.Errorf("got %q, %v; outage: %v", got, err, table.Outage())
	}
}
