package pg

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

const ownTypes = `create extension citext; create type mood as enum ('sad', 'ok');
	create domain cents as numeric(6,2); create domain price as cents; create domain label as varchar(3);
	create domain moment as timestamptz; create domain tags as text[]`

// A fitCase is JSON that is bound for a column, and SQL that gives the same; or else "!" and a part of the error.
type fitCase struct{ json, sql string }

// spelled returns cases of strings that the server reads as we do.
func spelled(texts ...string) (cases []fitCase) {
	for _, text := range texts {
		cases = append(cases, fitCase{string(value.OfString(text).AppendJSON(nil)), "'" + text + "'"})
	}
	return cases
}

func randomNumbers(count, mostWhole int) (cases []fitCase) {
	r := rand.New(rand.NewPCG(3, 4))
	for range count {
		digits := fmt.Sprint(r.Uint64()>>r.IntN(64)) + strings.Repeat("0", r.IntN(2)*r.IntN(9))
		text := fmt.Sprintf("%s%se%d", []string{"", "-"}[r.IntN(2)], digits, mostWhole-len(digits)-r.IntN(mostWhole+12))
		cases = append(cases, fitCase{text, text})
	}
	return cases
}

func fitCases() map[string][]fitCase {
	const id = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
	const tooBig = "!does not fit"
	moments := spelled("2021-03-28 02:30", "2021-10-31T02:30:00.123456", "1999-12-31",
		"0044-03-15 12:00 BC", "12345-01-01", "infinity", "-infinity")
	moments = slices.Clip(moments)
	return map[string][]fitCase{
		"boolean": append(spelled("t", "No", " on "),
			fitCase{`1.0`, "true"},
			fitCase{`2`, "!not true or false"},
			fitCase{`" "`, "!not true or false"},
		),
		"smallint": {{`-32768`, "'-32768'"}, {`32768`, tooBig}, {`""`, "null"}, {`null`, "null"}},
		"integer": {
			{`42.0`, "42"},
			{`4.2e1`, "42"},
			{`" -42"`, "-42"},
			{`4.5`, tooBig},
			{`true`, "!not a number"},
			{`1e9999999999`, "!not a number"},
		},
		"bigint": append(spelled("-9223372036854775808", "9223372036854775807"),
			fitCase{`9223372036854775808`, tooBig},
		),
		"real": append(spelled("0.1", "16777217", "1e-45", "NaN", "-inf"),
			fitCase{`1e39`, tooBig},
			fitCase{`1e-46`, tooBig},
		),
		"float8": append(spelled("5e-324", "1.7976931348623157e308", "Infinity"), randomNumbers(20, 25)...),
		"numeric": slices.Concat(
			spelled("0", "0.00", "0e-30", "1e131071", "-1e-16383", "NaN", "Infinity", "-Infinity"),
			[]fitCase{{`1e131072`, tooBig}},
			randomNumbers(120, 25),
		),
		"numeric(8,2)": append(randomNumbers(20, 5),
			fitCase{`999999.995`, tooBig},
			fitCase{`"Infinity"`, tooBig},
			fitCase{`"nan"`, "'NaN'"},
		),
		"numeric(3,-2)": append(spelled("149", "-150", "99949"), fitCase{`99950`, tooBig}),
		"numeric(2,5)":  append(spelled("0.000994", "0"), fitCase{`0.000995`, tooBig}),
		"price":         append(spelled("1.005"), fitCase{`10000`, tooBig}),
		"text": append(spelled("", `\N`, `\.`, "a\tb\r\n\\é"),
			fitCase{`1.50`, "1.50"},
			fitCase{`[1]`, "'[1]'"},
			fitCase{`"\u0000"`, "!NUL"},
			fitCase{`"\ud800"`, "!UTF-8"},
		),
		"varchar(3)": append(spelled("äöü", "ab    "), fitCase{`"abcd"`, "!4 characters"}),
		"char(3)":    append(spelled("", "a", "abc  "), fitCase{`1234`, "!4 characters"}),
		"citext":     spelled("", "MiXed"),
		"mood":       append(spelled("ok"), fitCase{`""`, "null"}),
		"bytea":      append(spelled(`\x00ff`, "plain"), fitCase{`"a\\b\u0000"`, `'\x615c6200'`}),
		"uuid": append(spelled(id, "{"+strings.ToUpper(id)+"}", strings.ReplaceAll(id, "-", "")),
			fitCase{`"` + id[1:] + `"`, "!not a UUID"},
			fitCase{`"` + id + `-"`, "!not a UUID"},
		),
		"json": {{`{"a": "\u0000\n"}`, `'{"a": "\u0000\n"}'`}, {`1e9999999999`, "'1e9999999999'"}},
		"jsonb": {
			{`{"b":1.0, "a":[]}`, `'{"a":[],"b":1.0}'`},
			{`"x\\"`, `'"x\\"'`},
			{`true`, "'true'"},
			{`["\u0000"]`, "!NUL"},
			{deepJSON, "'" + deepJSON + "'"},
		},
		"date": append(moments,
			fitCase{`"2021-06-01T23:00Z"`, "'2021-06-02'"},
			fitCase{`"03/04/2026"`, "!`times`"},
			fitCase{`20260304`, "!`times`"},
			fitCase{`"5874897-12-31"`, "'5874897-12-31'"},
			fitCase{`"5874898-01-01"`, "!5874898"},
			fitCase{`"300100-02-29"`, "!300100"},
		),
		"timestamp":    append(moments, fitCase{`"2021-06-01T23:00-01"`, "'2021-06-02 02:00'"}),
		"timestamp(0)": spelled("2021-06-01 10:00:00.5"),
		"timestamptz":  append(moments, spelled("2021-06-01T23:00:00.000001+05:45", "0044-03-15 12:00+00 BC")...),
		"time": append(spelled("10:20", "24:00:00"),
			fitCase{`"10:20:30,5"`, "'10:20:30.5'"},
			fitCase{`"2021-06-01T10:00Z"`, "'12:00'"},
			fitCase{`"10:20Z"`, "!no date"},
			fitCase{`"1970-01-02 06:00"`, "!is 30h0m0s from the start of 1970"},
			fitCase{`"infinity"`, "!no time of day"},
		),
		"interval": append(spelled("1 day 02:00", "P1M"),
			fitCase{`0`, "'0'"},
			fitCase{`5400000000`, "!no known unit"},
			fitCase{`"90"`, "!no known unit"},
			fitCase{`[1]`, "!not an interval"},
		),
		"interval[]": {{`[90]`, "!no known unit"}},
		"money":      {{`19.905`, "19.905"}, {`-1e3`, "-1000"}, {`"19,90"`, "!lc_monetary"}, {`1e30`, tooBig}},
		"name":       append(spelled("", strings.Repeat("n", 63)), fitCase{`"` + strings.Repeat("é", 32) + `"`, tooBig}),
		`"char"`:     append(spelled("", "a", `\303`), fitCase{`"ab"`, tooBig}),
		"tsvector[]": {{`["", null]`, `'{"",null}'`}},
		"box[]":      {{`["(1,1),(0,0)", "(2,2),(0,0)"]`, "'{(1,1),(0,0);(2,2),(0,0)}'"}},
		"inet":       spelled("127.0.0.1/8"),
		"int[]": append(spelled("{1,2}"), []fitCase{
			{`[]`, "'{}'"}, {`[[1,null],["3",""]]`, "'{{1,null},{3,null}}'"}, {`[1.5]`, tooBig}, {`[[1],[2,3]]`, "!differ"},
			{`[[1],[[2]]]`, "!differ"}, {`[1,[2]]`, "!differ"}, {`[[]]`, "!empty"}, {`[[[[[[[1]]]]]]]`, "!6 dimensions"},
		}...),
		"numeric[]": {{"[" + strings.Repeat("1e400,", 200_000) + "1]", "!64 MiB"}},
		"tags":      {{`["", "NULL", "a\"\\,{}\t"]`, `array['', 'NULL', E'a"\\,{}\t']`}},
		"citext[]":  {{`["", "A"]`, `'{"",A}'`}},
		"label[]":   {{`["", "abc"]`, `'{"",abc}'`}, {`["abcd"]`, "!4 characters"}},
		"moment[]":  {{`["2021-06-01 10:00"]`, `'{2021-06-01 10:00}'`}},
		"mood[]":    {{`["ok"]`, `'{ok}'`}},
		"bytea[]":   {{`["\\x00"]`, `array['\x00']`}},
		"jsonb[]":   {{`[[1], "a"]`, `array['[1]', '"a"']`}},
	}
}

var deepJSON = strings.Repeat("[", 300) + strings.Repeat("]", 300)

// TestValuesArriveAsCastsGive sends each value through COPY in each form, and reads it back.
// The stream's zone is Berlin, while the connection's stays UTC.
func TestValuesArriveAsCastsGive(t *testing.T) {
	url, pool := database(t, ownTypes)
	zone, _ := time.LoadLocation("Europe/Berlin")
	byType := fitCases()
	if sandboxtest.Query(t, url, "select current_setting('server_version_num')::int < 150000") == "t" {
		// Before version 15, a scale had to be from 0 to the precision.
		delete(byType, "numeric(3,-2)")
		delete(byType, "numeric(2,5)")
	}
	for name, cases := range byType {
		t.Run(name, func(t *testing.T) {
			conn, err := pgconn.Connect(t.Context(), url)
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close(t.Context())
			s := session{t, conn}
			s.first("drop table if exists t", 0)
			s.first("create table t (v "+name+")", 0)
			relation, err := Describe(t.Context(), pool, "t")
			if err != nil {
				t.Fatal(err)
			}
			typ := &relation.Columns[0].Type
			for _, c := range cases {
				v, err := typ.Fit(value.OfJSON(c.json), zone)
				if part, fails := strings.CutPrefix(c.sql, "!"); fails || err != nil {
					if !fails || err == nil || !strings.Contains(err.Error(), part) {
						t.Errorf("%.60s: got %v, want %s", c.json, err, c.sql)
					}
					continue
				}
				s.first("set timezone = 'Europe/Berlin'", 0)
				s.first("insert into t values (("+c.sql+")::"+name+")", 0)
				s.first("set timezone = 'UTC'", 0)
				s.copy("text", append(AppendCopyText(nil, v), '\n'))
				if typ.HasBinary() {
					s.copyBinary(typ, v)
					back, err := typ.Fit(typ.Decode(s.first("select v from t",
						pgtype.BinaryFormatCode)), time.UTC)
					if err != nil {
						t.Fatalf("%.60s does not fit again: %v", c.json, err)
					}
					s.copyBinary(typ, back)
				}
				differing := s.first(`with rows as (delete from t returning quote_nullable(v::text) v)
					select string_agg(v, ', ') from rows having count(distinct v) <> 1 or count(*) < 2`, 0)
				if differing != nil {
					t.Errorf("%.60s: cast, text, binary and decoded are %.300s", c.json, differing)
				}
			}
		})
	}
}

type session struct {
	t    *testing.T
	conn *pgconn.PgConn
}

// first returns a statement's first field, or nil.
func (s session) first(sql string, format int16) []byte {
	s.t.Helper()
	result := s.conn.ExecParams(s.t.Context(), sql, nil, nil, nil, []int16{format}).Read()
	if result.Err != nil {
		s.t.Fatalf("%s: %v", sql, result.Err)
	}
	if len(result.Rows) == 0 {
		return nil
	}
	return result.Rows[0][0]
}

func (s session) copy(format string, data []byte) {
	s.t.Helper()
	sql := "copy t from stdin (format " + format + ")"
	if _, err := s.conn.CopyFrom(s.t.Context(), bytes.NewReader(data), sql); err != nil {
		s.t.Fatalf("%.100q: %v", data, err)
	}
}

func (s session) copyBinary(typ *Type, v value.Value) {
	s.t.Helper()
	const headerAndOneField = "PGCOPY\n\xff\r\n\x00" + "\x00\x00\x00\x00\x00\x00\x00\x00" + "\x00\x01"
	s.copy("binary", append(typ.AppendBinary([]byte(headerAndOneField), v), 0xFF, 0xFF))
}

func TestOnlyNumbersCannotBeHeld(t *testing.T) {
	typ := Builtin(pgtype.Int4OID, "integer", -1)
	for raw, want := range map[string]bool{`1.5`: true, `"3000000000"`: true, `"x"`: false} {
		if _, err := typ.Fit(value.OfJSON(raw), time.UTC); err == nil || errors.Is(err, ErrCannotHold) != want {
			t.Errorf("%s: got %v", raw, err)
		}
	}
}

func TestUsualColumnsDoNotAllocate(t *testing.T) {
	buffer := make([]byte, 0, 100)
	for oid, text := range map[uint32]string{
		pgtype.Int8OID:        "42",
		pgtype.NumericOID:     "19.99",
		pgtype.Float8OID:      "0.5",
		pgtype.TextOID:        "Ulm",
		pgtype.BoolOID:        "true",
		pgtype.TimestamptzOID: "2026-03-04T10:20:30.5+01:00",
		pgtype.UUIDOID:        "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11",
	} {
		typ := Builtin(oid, "", -1)
		var err error
		allocations := testing.AllocsPerRun(10, func() {
			var v value.Value
			v, err = typ.Fit(value.OfString(text), time.UTC)
			buffer = typ.AppendBinary(buffer[:0], v)
		})
		if allocations != 0 || err != nil {
			t.Errorf("%s: %v allocations, error %v", text, allocations, err)
		}
	}
}
