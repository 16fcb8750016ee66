package debezium

import (
	"cmp"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

// A sample is a field's JSON, and the literal of the value that it stands for. After "! " it is a part of the error.
type sample struct{ typ, json, want string }

const declarations = `create extension hstore; create type mood as enum ('AP8=', 'YWJj'); create domain code as text;`

// checkSamples has PostgreSQL compare what would be loaded with the literal.
func checkSamples(t *testing.T, read func(value.Value, *pg.Type) (value.Value, error), samples []sample) {
	t.Helper()
	url := sandboxtest.Database(t)
	var columns []string
	for i, s := range samples {
		columns = append(columns, fmt.Sprintf("c%d %s", i, s.typ))
	}
	sandboxtest.Exec(t, url, declarations+"create table t ("+strings.Join(columns, ", ")+")")
	pool, err := pg.NewPool(url, 1)
	if err != nil {
		t.Fatal(err)
	}
	defer pool.Close()
	table, err := pg.Describe(t.Context(), pool, "t")
	if err != nil {
		t.Fatal(err)
	}
	zone := time.FixedZone("east", 3600)
	for i, s := range samples {
		typ := &table.Columns[i].Type
		v, errRead := read(value.OfJSON(s.json), typ)
		v, errFit := typ.Fit(v, zone)
		err := cmp.Or(errRead, errFit)
		if advice, refused := strings.CutPrefix(s.want, "! "); refused {
			if err == nil || !strings.Contains(err.Error(), advice) {
				t.Errorf("%s as %s: got %v, %v, want an error with %q", s.json, s.typ, v, err, advice)
			}
			continue
		}
		var got, want string
		if err == nil {
			sql := fmt.Sprintf("select $1::text::%[1]s::text, $2::text::%[1]s::text", s.typ)
			err = pool.QueryRow(t.Context(), sql, v.Text(), s.want).Scan(&got, &want)
		}
		if err != nil || v.IsNull() || got != want {
			t.Errorf("%s as %s: got %v, %v, want %s", s.json, s.typ, v, err, s.want)
		}
	}
}

func TestNumbersWithoutASchema(t *testing.T) {
	checkSamples(t, Decode, []sample{
		{"numeric", `{"scale":1,"value":"8Q=="}`, "-1.5"},
		{"bigint", `{"scale":0,"value":"AQA="}`, "256"},
		{"numeric[]", `[{"scale":1,"value":"Dw=="},null]`, "{1.5,NULL}"},
		{"numeric(12,2)", `"B8Y="`, "! decimal.handling.mode=string"},
		{"numeric(12,2)[]", `["B8Y="]`, "! decimal.handling.mode=string"},
		{"money", `"B8Y="`, "! decimal.handling.mode=string"},
		{"integer", `"AQ=="`, "! decimal.handling.mode=string"},

		// Base64 that spells a number.
		{"numeric(12,2)", `"1234"`, "! decimal.handling.mode=string"},
		{"numeric", `"12345678"`, "! float(FIELD)"},
		{"money", `"1234"`, "! decimal.handling.mode=string"},
		{"numeric", `"+123"`, "! decimal.handling.mode=string"},
		{"double precision", `"12e4"`, "! decimal.handling.mode=string"},

		// Other modes, and text from the source.
		{"numeric(12,2)", `"1.50"`, "1.50"},
		{"numeric(12,2)", `19.9`, "19.90"},
		{"numeric", `"-123"`, "-123"},
		{"numeric", `"12345"`, "12345"},
		{"numeric", `"NAN"`, "NaN"},
		{"numeric", `"NEGATIVE_INFINITY"`, "-Infinity"},
		{"real", `"Infinity"`, "Infinity"},
		{"integer", `"1234"`, "1234"},
	})
}

func TestTimesWithoutASchema(t *testing.T) {
	checkSamples(t, Decode, []sample{
		{"date", `-1`, "1969-12-31"},
		{"date[]", `[20520,2146033979,-2147472692,-2147472691]`, "{2026-03-08,infinity,infinity,-infinity}"},
		{"date", `1772937000000000`, "! `times`"},
		{"timestamp", `1772937000000000`, "! `times`: local_us"},
		{"timestamp(3)", `1772937000000`, "! `times`: local_ms"},
		{"timestamptz", `0`, "! `times`: local_us"},
		{"timestamptz", `"-0043-03-15T12:00:00.000000Z"`, "0044-03-15 12:00Z BC"},
		{"timestamptz", `"0000-12-31T12:00:00Z"`, "0001-12-31 12:00Z BC"},
		{"timestamptz", `"+12026-01-01T00:00:00Z"`, "12026-01-01Z"},
		{"time", `37230123456`, "10:20:30.123456"},
		{"time", `86400000000`, "24:00"},
		{"time", `0`, "00:00"},
		{"time", `37230123`, "! `times`: local_us"},
		{"time(3)", `37230123`, "! `times`: local_ms"},
		{"interval", `5400000000`, "90 minutes"},
		{"interval day to second", `-1`, "-0.000001 seconds"},
		{"interval", `31557600000000`, "! interval.handling.mode=string"},

		// Other modes.
		{"interval", `"P-1Y-2M3DT-4H-5M-6.7S"`, "-1 year -2 months 3 days -04:05:06.7"},
		{"date", `"1970-01-01Z"`, "1970-01-01"},
		{"date[]", `["-0043-03-15Z","+5877611-06-21Z"]`, `{"0044-03-15 BC",infinity}`},
		{"timestamp", `"-292275055-05-16T23:00:00Z"`, "-infinity"},
		{"time", `"10:20:30.5Z"`, "10:20:30.5"},
	})
}

func TestBytesAndJSONWithoutASchema(t *testing.T) {
	checkSamples(t, Decode, []sample{
		{"bytea", `"AP8="`, `\x00ff`},
		{"bytea", `""`, `\x`},
		{"bytea", `"-_8="`, `\xfbff`},
		{"bytea", `"00ff00"`, "! binary.handling.mode=bytes"},
		{"bytea[]", `["AP8=","",null]`, `{"\\x00ff","\\x",NULL}`},
		{"text", `"AP8="`, "AP8="},
		{"mood[]", `["YWJj"]`, "{YWJj}"},
		{"code[]", `["YWJj"]`, "{abc}"},
		{"pg_lsn", `"MC8w"`, "0/0"},
		{"pg_lsn", `"0/1"`, "0/1"},
		{"bit(1)", `false`, "0"},
		{"bit(10)", `"AQI="`, "1000000001"},
		{"bit(10)", `""`, "0000000000"},
		{"varbit(3)", `"BQ=="`, "101"},
		{"varbit(4)", `"BQ=="`, "! leading zeros"},
		{"jsonb", `"{\"a\": 1}"`, `{"a": 1}`},
		{"jsonb", `"null"`, `null`},
		{"jsonb", `"\"\""`, `""`},
		{"jsonb", `"text from the source"`, `"text from the source"`},
		{"jsonb[]", `["null",null,"[1]","\"a\""]`, `{"null",NULL,[1],"\"a\""}`},
		{"hstore", `"{\"a\":\"\\\\\",\"b\":null}"`, `a=>"\\", b=>NULL`},
		{"hstore", `{}`, ""},
	})
}

func TestValuesWithASchema(t *testing.T) {
	const line = `"wkb":"\\x01020000000200000000000000000000000000000000000000000000000000f03f000000000000f83f"`
	checkSamples(t, Convert, []sample{
		{"numeric(12,2)", `"1234"`, "1234"},
		{"numeric", `"POSITIVE_INFINITY"`, "Infinity"},
		{"bytea", `"AP8="`, "! binary.handling.mode=bytes"},
		{"jsonb", `"12"`, `"12"`},
		{"jsonb", `""`, `""`},
		{"jsonb[]", `[null ,null,"null"]`, `{"null",NULL,"\"null\""}`},
		{"pg_lsn[]", `["\\x302f30"]`, "{0/0}"},
		{"point", `{"x":1.5,"y":"NaN"}`, "(1.5,NaN)"},
		{"line", `{"a":1,"b":-1,"c":0.5}`, "{1,-1,0.5}"},
		{"circle", `{"center":{"x":1,"y":2},"radius":3.5}`, "<(1,2),3.5>"},
		{"lseg", `{` + line + `}`, "[(0,0),(1,1.5)]"},
		{"path", `{` + line + `,"extensions":{"closed":"true"}}`, "((0,0),(1,1.5))"},
		{"polygon", `{` + line + `}`, "! is not what Debezium writes"},
		{"path", `{"wkb":"\\x0102000000ffffffff"}`, "! is not what Debezium writes"},
		{"point", `{"x":1}`, "! is not what Debezium writes"},
	})
}

func TestAShapeForPostGISHasItsSRID(t *testing.T) {
	const (
		point    = "000000000000f03f0000000000000040"
		plain    = "0101000000" + point
		withSRID = "0101000020e6100000" + point
	)
	for _, c := range []struct{ wkb, srid, want string }{
		{plain, "null", plain},
		{plain, "4326", withSRID},
		{withSRID, "4326", withSRID},
	} {
		shape := value.OfJSON(`{"wkb":"\\x` + c.wkb + `","srid":` + c.srid + `}`)
		if got, err := Convert(shape, &pg.Type{Cast: "public.geometry"}); err != nil || got.Str() != c.want {
			t.Errorf("%v: got %v, %v, want %s", shape, got, err, c.want)
		}
	}
}
