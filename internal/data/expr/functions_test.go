package expr

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// A rowScope has one source, s, whose fields a, b and c are the row.
type rowScope struct{}

func (rowScope) Sources() []string { return []string{"s"} }

func (rowScope) Field(_ string, path []string) (Field, error) {
	return Field{Slot: new(int(path[0][0] - 'a')), Used: 1}, nil
}

// An argument is a value, and the same in SQL.
type argument struct {
	val
	sql string
}

type generator func(*rand.Rand) argument

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func quoted(v val, typ string) argument { return argument{v, "$q$" + v.Text() + "$q$::" + typ} }

func anyText(r *rand.Rand) argument {
	text := ""
	for range r.IntN(5) {
		text += pick(r, "a", "b", "é", "😀", " ", `\`, "7", "\n", "'")
	}
	return quoted(value.OfString(text), "text")
}

func anyNumber(r *rand.Rand) argument {
	return quoted(value.Decimal(r.Int64N(40)-20, r.IntN(3)), "numeric")
}

func anyLength(r *rand.Rand) argument { return quoted(value.OfInt(r.Int64N(12)-2), "int") }

func anyBool(r *rand.Rand) argument { return quoted(value.OfBool(r.IntN(2) == 0), "bool") }

func anyBytes(r *rand.Rand) argument {
	data, _ := hex.DecodeString(fmt.Sprintf("%016x", r.Uint64()))
	return quoted(value.OfBytes(string(data[:r.IntN(8)])), "bytea")
}

func anyOf(texts ...string) generator {
	return func(r *rand.Rand) argument { return quoted(value.OfString(pick(r, texts...)), "text") }
}

// anyTime mostly gives times within hours of a change of the clocks.
func anyTime(zone *time.Location, kinds ...value.Kind) generator {
	return func(r *rand.Rand) argument {
		at := time.Date(2005+r.IntN(18), time.Month(1+r.IntN(12)), 1, 0, 0, 0, 0, zone)
		if change, _ := at.ZoneBounds(); !change.IsZero() && r.IntN(4) > 0 {
			at = change
		}
		micros := at.UnixMicro() + (r.Int64N(2*value.Day)-value.Day)/pick[int64](r, 1, 12)
		if zone == time.UTC {
			micros = pick(r, micros, value.Infinity, value.NegInfinity, (r.Int64N(5_000_000)-1_500_000)*value.Day)
		}
		kind := pick(r, kinds...)
		types := map[value.Kind]string{value.Time: "timestamptz", value.LocalTime: "timestamp", value.Date: "date"}
		return quoted(value.OfMicros(value.Time, micros).To(kind, pick(r, zone, time.UTC)), types[kind])
	}
}

// A counterpart is an expression over s.a, s.b and s.c, and the same in SQL over @a, @b and @c.
type counterpart struct {
	source, sql string
	arguments   []generator
}

func of(arguments ...generator) []generator { return arguments }

func TestFunctionsOfTextGiveWhatPostgreSQLsDo(t *testing.T) {
	namespace := anyOf("6BA7B810-9dad-11d1-80b4-00c04fd430c8", "{a0eebc999c0b4ef8bb6d6bb9bd380a11}")
	pattern := anyOf("a*", "(é)|b", "(.)(.)", "", `\s`, "^.")
	db := sandboxtest.Database(t)
	sandboxtest.Exec(t, db, `create extension pgcrypto; create extension "uuid-ossp"`)
	compare(t, db, time.UTC, []counterpart{
		{`md5(s.a)`, `md5(@a)`, of(anyText)},
		{`md5(s.a)`, `md5(@a)`, of(anyBytes)},
		{`md5(s.a) + md5(s.b)`, `md5(@a::text) || md5(@b::text)`, of(anyNumber, anyBool)},
		{`sha256(s.a)`, `encode(sha256(convert_to(@a, 'UTF8')), 'hex')`, of(anyText)},
		{`sha256(s.a)`, `encode(sha256(@a), 'hex')`, of(anyBytes)},
		{`hmacSha256(s.a, s.b)`, `encode(hmac(@a, @b, 'sha256'), 'hex')`, of(anyText, anyText)},
		{`hmacSha256(s.a, s.b)`, `encode(hmac(@a, @b, 'sha256'), 'hex')`, of(anyBytes, anyBytes)},
		{`uuid5(s.a, s.b)`, `uuid_generate_v5(@a::uuid, @b)`, of(namespace, anyText)},
		{`uuid5("url", s.a)`, `uuid_generate_v5(uuid_ns_url(), @a::text)`, of(anyNumber)},
		{`uuid5("dns", uuid5("oid", uuid5("x500", s.a)))`, `uuid_generate_v5(uuid_ns_dns(),
			uuid_generate_v5(uuid_ns_oid(), uuid_generate_v5(uuid_ns_x500(), @a)::text)::text)`, of(anyText)},
		{`regexpExtract(s.a, s.b)`, `substring(@a from @b)`, of(anyText, pattern)},
		{`regexpReplace(s.a, s.b, s.c)`, `regexp_replace(@a, @b, @c, 'g')`, of(anyText, pattern, anyText)},
		{"regexpReplace(s.a, `(.)(.)`, `\\2\\1`)", `regexp_replace(@a, '(.)(.)', '\2\1', 'g')`, of(anyText)},
		{`coalesce(s.a, s.b, s.c)`, `coalesce(@a, @b, @c)`, of(anyText, anyText, anyText)},
		{`coalesce(s.a ?? 1, 1 / 0)`, `coalesce(@a, 1)`, of(anyNumber)},
		{`nullIf(s.a, s.b)`, `nullif(@a, @b)`, of(anyText, anyOf("", "a"))},
		{`nullIf(s.a, s.b)`, `nullif(@a, @b)`, of(anyNumber, anyLength)},
		{`concat(s.a, s.b, s.c)`, `concat(@a, @b, @c)`, of(anyText, anyNumber, anyBool)},
		{`concat(s.a)`, `concat(@a)`, of(anyBytes)},
		{`padLeft(s.a, s.b, s.c)`, `lpad(@a, @b, @c)`, of(anyText, anyLength, anyText)},
		{`padRight(s.a, s.b, s.c)`, `rpad(@a, @b, @c)`, of(anyText, anyLength, anyText)},
		{`padLeft(s.a, s.b)`, `lpad(@a::text, @b)`, of(anyNumber, anyLength)},
	})
}

func TestFunctionsOfTimeGiveWhatPostgreSQLsDo(t *testing.T) {
	db := sandboxtest.Database(t)
	unit := anyOf("microseconds", "milliseconds", "second", "minute", "hour", "HOURS", "day", "d", "week", "month",
		"quarter", "year", "decade", "century", "millennium")
	// The clocks change at midnight in São Paulo and Havana, and by half an hour on Lord Howe. Apia skipped a day.
	for _, name := range []string{
		"UTC", "Europe/Berlin", "America/Sao_Paulo", "America/Havana", "Australia/Lord_Howe", "Pacific/Apia",
	} {
		zone, _ := time.LoadLocation(name)
		times := anyTime(zone, value.Time, value.Time, value.LocalTime, value.Date)
		instants := anyTime(zone, value.Time)
		counterparts := []counterpart{
			{`concat(dateTrunc(s.a, s.b))`, `concat(date_trunc(@a, @b))`, of(unit, times)},
			{`concat(dateTrunc(s.a, string(s.b)))`, `concat(date_trunc(@a, @b))`, of(anyOf("hour", "day"), times)},
			{`md5(s.a)`, `md5(@a::text)`, of(times)},
			{
				`formatTime(s.a, "%F %T.%f|%3f %y %j %I%p%P %a %A %b %B %-d.%-m. %G-%V-%u %q é%%")`,
				`to_char(@a, 'YYYY-MM-DD HH24:MI:SS.US|MS YY DDD HH12AMam Dy FMDay Mon FMMonth FMDD.FMMM. ` +
					`IYYY-IW-ID Q é%')`,
				of(anyTime(zone, value.Time, value.LocalTime)),
			},
			{`formatTime(s.a, "%z %:z %Z")`, `to_char(@a, 'TZHTZM TZH:TZM TZ')`, of(instants)},
		}
		if zone != time.UTC { // whose times are beyond what formats read
			counterparts = append(counterparts, []counterpart{
				{`formatTime(s.a, "epoch_ms") + 1`, `floor(extract(epoch from @a) * 1000) + 1`, of(instants)},
				{`formatTime(s.a, "epoch_days")`, `@a::date - '1970-01-01'`, of(instants)},
				{`concat(parseTime(formatTime(s.a, "epoch_ns"), "epoch_ns"))`, `concat(@a)`, of(instants)},
				{
					`parseTime(formatTime(s.a, "%c"), "%c").Unix()`,
					`extract(epoch from to_timestamp(to_char(@a, 'YYYYMMDDHH24MISS'), 'YYYYMMDDHH24MISS'))::bigint`,
					of(anyTime(zone, value.Time, value.LocalTime)),
				},
			}...)
		}
		compare(t, db, zone, counterparts)
	}
}

// compare evaluates each counterpart for random arguments, here and in a session in the same zone.
func compare(t *testing.T, db string, zone *time.Location, counterparts []counterpart) {
	t.Helper()
	r := rand.New(rand.NewPCG(1, 7))
	var queries, got []string
	for _, c := range counterparts {
		program, err := Compile(c.source, rowScope{}, zone)
		if err != nil {
			t.Fatalf("%s: %v", c.source, err)
		}
		for range 100 {
			var row []val
			sql := c.sql
			for i, generate := range c.arguments {
				a := generate(r)
				if r.IntN(10) == 0 {
					a = argument{sql: "null" + a.sql[strings.LastIndex(a.sql, "::"):]}
				}
				row = append(row, a.val)
				sql = strings.ReplaceAll(sql, "@"+string(rune('a'+i)), a.sql)
			}
			v, err := program.Eval(row)
			if err != nil {
				t.Fatalf("%s: %v", sql, err)
			}
			if v.IsNull() {
				v = value.OfString("NULL")
			}
			queries = append(queries, "coalesce(("+sql+")::text, 'NULL')")
			got = append(got, v.Text())
		}
	}
	conn, err := sandboxtest.Connect(t.Context(), db)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	if _, err := conn.Exec(t.Context(), "select set_config('timezone', $1, false)", zone.String()); err != nil {
		t.Fatal(err)
	}
	rows, _ := conn.Query(t.Context(), "values ("+strings.Join(queries, "), (")+")")
	want, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		t.Fatal(err)
	}
	for i := range got {
		if got[i] != want[i] {
			t.Errorf("in %s, %s: got %q, want %q", zone, queries[i], got[i], want[i])
		}
	}
}

func TestFunctionsRefuseWhatTheyCannotCompute(t *testing.T) {
	for source, want := range map[string]string{
		`padLeft("a", 999999999, "é")`:                        "longer than 16 MiB",
		`let x = padRight("", 9000000); concat(x, x)`:         "longer than 16 MiB",
		`regexpReplace("aaa", "a", padRight("", 9000000))`:    "longer than 16 MiB",
		`padLeft(s.word, 1.5)`:                                "not a whole number",
		`regexpExtract(s.broken, "a")`:                        "not valid UTF-8",
		`regexpExtract(s.word, s.word + "(")`:                 "missing closing )",
		`uuid5(s.word, 1)`:                                    "not a namespace",
		`dateTrunc(s.word, s.at)`:                             "not a unit",
		`dateTrunc("millennium", "4700-01-01 BC")`:            "out of range",
		`formatTime(s.n, "%F")`:                               "not a time",
		`parseTime("31/04/2026", "%d/%m/%Y")`:                 "not a time in the format",
		`hmacSha256(s.n, fromBase64("hush!"))`:                errSecret.Error(),
		`let k = fromBase64("hush!"); hmacSha256(s.n, k + 1)`: errSecret.Error(),
	} {
		run, err := compileOn(sample, source)
		if err != nil {
			t.Fatalf("%s: %v", source, err)
		}
		if _, err := run(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", source, err, want)
		}
	}
}

func TestCheckNamesTheSpellingToUse(t *testing.T) {
	for source, want := range map[string]string{
		`s.a = 1`: "write ==", `let x = 1; s.like = x`: "write ==", `s.a <> 1`: "<>, write !=",
		`s.a is null`: "x == nil", `s.a IS NOT NULL`: "x != nil", `case when s.a > 1 then 2 end`: "? a : b",
		`s.a AND s.b`: "write and", `s.a Or s.b`: "write or", `NOT s.a`: "write not", `NOT (s.a)`: "write not",
		`s.a like 'a%'`: "startsWith", `s.a not like 'a%'`: "not startsWith", `s.a between 1 and 2`: "x >= a and",
		`s.a::int`: "int(x)", `CAST(s.a AS int)`: "int(x)", `s.a in (1, 2)`: "in [a, b]", `s.a IN [1]`: "write in",
		`date_trunc('day', s.a)`: "dateTrunc(", `to_char(s.a, 'YYYY')`: "formatTime(", `NULLIF(s.a, 0)`: "nullIf(",
		`lpad(s.a, 3)`: "padLeft(", `substring(s.a from 2)`: "s[from:to]", `length(s.a)`: "len(x)",
		`extract(year from s.a)`: "t.Year()", `s.a + interval '1 day'`: "duration(", `s.a == TRUE`: "write true",
		`s.a ~ 'a'`: "matches", `s.a->>'b'`: "x.name", `COALESCE(s.a, 1)`: `"coalesce"`, `current_date`: "now()",
		`{like: 1, b: "="} 2`: "unexpected token", `regexpExtract(s.a, "\d")`: "backticks",

		`regexpExtract(s.a, "a(?=b)")`: "lookahead", `dateTrunc("fortnight", s.a)`: "not a unit",
		`dateTrunc(s.a, "day")`: "comes first", `formatTime(s.a, "YYYY")`: "%Y-%m-%d",
		`formatTime(s.a, "%Q")`: "unknown directive", `parseTime(s.a, "%H")`: "does not give a year",
		`uuid5("shop", s.a)`: "not a namespace", `coalesce()`: "too few", `md5(1, 2)`: "too many",
	} {
		if err := Check(source, []string{"s"}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", source, err, want)
		}
	}
}

func TestDoubtfulSpellingsGiveWarnings(t *testing.T) {
	for source, want := range map[string]string{
		`s.a || " " || s.b`:                 "concat(a, b)",
		`regexpReplace(s.a, "(a)", "$1")`:   "plain text",
		"regexpReplace(s.a, `a`, `\\1`)":    "no group 1",
		"regexpExtract(s.a, `\\ba`)":        `write \y`,
		`regexpExtract(s.a, "(.*?)@(.*)")`:  "shortest",
		`regexpExtract(s.a, "([a-z]+-?)+")`: "group 1 is repeated",
		`hmacSha256(s.a, "")`:               "is empty",
		`s.a || s.b == "x"`:                 "",
		`regexpExtract(s.a, "=(.*?)(&|$)")`: "",
	} {
		program, err := Compile(source, rowScope{}, time.UTC)
		if err != nil {
			t.Fatalf("%s: %v", source, err)
		}
		got := strings.Join(program.Warnings, "\n")
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", source, got, want)
		}
	}
}

func TestNamesOfFunctionsAndOfSQLAreNotReserved(t *testing.T) {
	for _, name := range append(sortedNames(forms), "like", "case", "is", "between", "AND", "TRUE", "current_date") {
		for _, source := range []string{"N.N + md5(N.a)", "N", "let N = 1; N + 1"} {
			if err := Check(strings.ReplaceAll(source, "N", name), []string{name}); err != nil {
				t.Errorf("%s as %s: %v", name, source, err)
			}
		}
	}
}

func TestSecretsAreNotShown(t *testing.T) {
	for _, source := range []string{
		`hmacSha256(s.a, hush)`, `hmacSha256(s.a, hush(1))`, `hmacSha256(s.a, "a"hush")`, `hmacSha256(s.a "hush")`,
		`hmacSha256(s.a, 1hush)`, `hmacSha256(s.a, "hush\q")`, `let k = hush; hmacSha256(s.a, k)`,
	} {
		err, failed := errors.AsType[*Error](Check(source, []string{"s"}))
		if !failed || strings.Contains(err.Message, "hush") {
			t.Errorf("%s: got %v", source, err)
		}
	}
	for _, source := range []string{
		`hmacSha256(s.a, "hush")`, `s.a | hmacSha256("hush")`, `let k = "hush"; let l = k + "x"; hmacSha256(s.a, l)`,
		`map(s.a, hmacSha256(#, fromBase64("hush")))[0]`,
	} {
		stored := Fingerprint(source)
		if strings.Contains(stored+Redacted(source), "hush") || !strings.Contains(stored, "s.a") {
			t.Errorf("%s is stored as %s", source, stored)
		}
		if stored == Fingerprint(strings.Replace(source, "hush", "mute", 1)) {
			t.Errorf("%s has the same fingerprint with another secret", source)
		}
	}
	if source := `s.hmacSha256  + "a"`; Fingerprint(source) != source {
		t.Errorf("%s is stored as %s", source, Fingerprint(source))
	}
}

func TestCoalescePassesFieldsOn(t *testing.T) {
	const source = `coalesce(m.a, e.b ?? e.c, upper(e.d))`
	if _, all := Copies(source, "m", "a"); !all {
		t.Error("m.a is not copied")
	}
	var chosen []string
	for _, field := range Choices(source) {
		chosen = append(chosen, field.Path[0])
	}
	if !slices.Equal(chosen, []string{"a", "b", "c"}) {
		t.Errorf("got the choices %q", chosen)
	}
}
