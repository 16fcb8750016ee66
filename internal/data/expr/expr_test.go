package expr

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/data/value"
)

const sample = `{"n": 3, "price": 19.90, "digits": "12", "nine": "9",
	"word": "Grüße", "empty": "", "yes": true, "free text": "x",
	"list": [3, null, 1.5], "items": [{"q": 2, "p": 1.25}, {"q": 1, "p": 4}], "o": {"a": {"b": 7}}, "broken": "\ud800",
	"at": "2021-03-27T23:30:00Z", "skipped": "2021-03-28 02:30", "huge": 1e9999999999}`

// A recordScope has one source, s, and gives each of its top-level fields a slot.
type recordScope struct {
	record val
	row    []val
}

func (*recordScope) Sources() []string { return []string{"s"} }

func (s *recordScope) Field(_ string, path []string) (Field, error) {
	v := s.record
	used := min(1, len(path))
	if used > 0 {
		v = v.Member(path[0])
	}
	s.row = append(s.row, v)
	return Field{Slot: new(len(s.row) - 1), Used: used}, nil
}

var berlin, _ = time.LoadLocation("Europe/Berlin")

func compileOn(record, source string) (func() (val, error), error) {
	scope := &recordScope{record: value.OfJSON(record)}
	program, err := Compile(source, scope, berlin)
	return func() (val, error) { return program.Eval(scope.row) }, err
}

// A zonedScope shows its record as two streams, each in a zone of its own.
type zonedScope struct{ recordScope }

func (*zonedScope) Sources() []string { return []string{"berlin", "utc"} }

func (s *zonedScope) Field(source string, path []string) (Field, error) {
	f, err := s.recordScope.Field(source, path)
	f.Zone = map[string]*time.Location{"berlin": berlin, "utc": time.UTC}[source]
	return f, err
}

func TestEachStreamKeepsItsZone(t *testing.T) {
	for source, want := range map[string]string{
		"berlin.noon < utc.earlier":                  "true",
		"utc.earlier > berlin.noon":                  "true",
		"utc.noon == berlin.noon":                    "false",
		"(utc.earlier - berlin.noon).Minutes()":      "30",
		"(utc.none ?? berlin.noon).Hour()":           "11",
		"(utc.none ? utc.noon : berlin.noon).Hour()": "11",
	} {
		const record = `{"noon": "2026-01-10 12:00", "earlier": "2026-01-10T11:30:00Z"}`
		scope := &zonedScope{recordScope{record: value.OfJSON(record)}}
		program, err := Compile(source, scope, time.UTC)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := program.Eval(scope.row); err != nil || got.Text() != want {
			t.Errorf("%s: got %v, %v, want %s", source, got, err, want)
		}
	}
}

// results are lines of an expression and its value as JSON, or "!" and a part of its error.
const results = `
0.1 + 0.2 → 0.3
"é" + 1_000.000000000000000000010 → "é1000.000000000000000000010"
s.n * s.price → 59.70
1 / 3 → 0.33333333333333333333
-7 % 3 → -1
2 ** -2 → 0.25000000000000000000
2 ^ 0.5 → !must be a whole number
s.n / 0 → !division by zero
9223372036854775807 + 1 → 9223372036854775808
s.huge > 1 → !cannot be compared
s.digits * 2 → 24
s.digits + s.nine → 21
s.digits + "9" → "129"
string(s.digits) + s.nine → "129"
s.digits + s.word → "12Grüße"
s.word + 1 → !"Grüße" is not a number
s.empty + 1 → null
s.none + "x" → null
s.nine < s.digits → true
s.digits == 12.0 → true
s.digits == "12.0" → false
s.word > "Z" → false
s.word > 1 → !cannot be compared
s.empty > 1 → null
s.yes == "t" → true
s.yes == " " → !cannot be compared
1 < s.n < 5 → true
s.none == s.none → null
s.none == nil and s.n != null → true
s.none and false → false
s.none and true → null
s.none or true → true
s.none or false → null
not s.none → null
false and 1 / 0 > 1 → false
s.word and true → !not true or false
s.none ? 1 : 2 → 2
s.none ?? s.empty ?? 1 → ""
s.n in [1, nil, 3] → true
s.n not in [1, nil] → null
s.n in [] → false
[1.50 in s.list, 2 in s.list, "a" in s.o, "b" in s.o] → [true,null,true,false]
[3 in 1..3, 2.5 in 1..3, 4 in 1..3, s.none in 1..3] → [true,false,false,null]
1 in s.n → !not an array
[s.o.a.b, s.o?.x.y, s["free text"], s.items[-1].p, s.items[2], s.list[-4], s.o["a" + ""].b] → [7,null,"x",4,null,null,7]
[s.word[2:4], s.word[-1:], s.word[4:2], s.list[1:], s.list[:0]] → ["üß","e","",[null,1.5],[]]
let x = s.n * 2; {a: x, "b c": [x + 1]} → {"a":6,"b c":[7]}
sum(s.items, .q * .p) → 6.50
[sum(s.list), sum([]), sum(s.none), count(s.list, # > 1)] → [4.5,0,null,2]
[all(s.list, # > 1), any(s.list, # > 2), none(s.list, # > 3), one(s.list, # > 1)] → [false,true,true,false]
[filter(s.list, # < 2), find(s.list, # > 1), find(s.list, # > 9)] → [[1.5],3,null]
map(s.items, map([1, 2], # + #index)) → [[1,3],[1,3]]
map(s.n, #) → !not an array
[min(s.list), max(1, nil, 2), max(s.empty, 5), max(5, s.empty), min(s.empty, "a")] → [1.5,2,5,5,""]
[round(2.5), round(-2.345, 2), round(1250, -2)] → [3,-2.35,1300]
[int(-2.9), floor(-2.1), ceil(2.1), abs(-1.0), float("1e2")] → [-2,-3,3,1.0,100]
[upper(s.word), lower("É"), trim(" a "), trim("xax", "x")] → ["GRÜßE","é","a","a"]
[len(s.word), indexOf(s.word, "e")] → [5,4]
[replace("aba", "a", ""), split("a,b", ","), join(s.list, "-")] → ["b",["a","b"],"3-1.5"]
[first(s.list), last(s.list), len(s.list)] → [3,1.5,3]
[s.word matches "^G.ü", s.word contains "ß", s.word startsWith "r", s.none endsWith "e"] → [true,true,false,null]
upper(s.broken) → !not valid UTF-8
[fromJSON(toJSON(s.o)).a.b, fromBase64(toBase64("é"))] → [7,"é"]
[s.at.Day(), s.at.Hour(), s.at.Unix(), s.skipped.Hour(), date("0001-01-01 BC").Year()] → [28,0,1616887800,2,-1]
s.at > "2021-03-28T00:15" → true
s.skipped < "2021-03-28 03:10" → true
s.at + duration("90m") → "2021-03-28T01:00:00Z"
(date("2021-03-29") - date("2021-03-28")).Hours() → 24
[s.at - s.empty, s.empty - s.at] → [null,null]
date("2000-01-01") - (date("290000-01-01") - date("2000-01-01")) → !out of range
date("infinity") - s.at → !out of range
date(s.n) → !give the field's unit`

func TestResults(t *testing.T) {
	for line := range strings.Lines(results[1:]) {
		source, want, _ := strings.Cut(strings.TrimSpace(line), " → ")
		run, err := compileOn(sample, source)
		if err != nil {
			t.Errorf("%s: %v", source, err)
			continue
		}
		v, err := run()
		ok := err == nil && string(v.AppendJSON(nil)) == want
		if part, fails := strings.CutPrefix(want, "!"); fails {
			ok = err != nil && strings.Contains(err.Error(), part)
		}
		if !ok {
			t.Errorf("%s: got %s, %v; want %s", source, v.AppendJSON(nil), err, want)
		}
	}
}

func TestErrorsSayWhere(t *testing.T) {
	for source, want := range map[string]Error{
		`"é" + sales.n`:        {6, `"sales" is not a stream or an earlier lookup; did you mean "sale"?`},
		`1 + uper(sale.a)`:     {4, `there is no function "uper"; did you mean "upper"?`},
		`sale.at.Yeer()`:       {8, `there is no method "Yeer"; did you mean "Year"?`},
		`round()`:              {0, "too few arguments"},
		`1 + max()`:            {4, "too few arguments"},
		`abs(1, 2)`:            {0, "too many arguments"},
		`sale.a matches "("`:   {15, "missing closing )"},
		`sale.a matches sale`:  {15, "must be a string in quotes"},
		`1..3`:                 {1, "not supported here"},
		`sale.a + * 2`:         {9, "unexpected token"},
		`99999999999999999999`: {19, "out of range"},
	} {
		got, ok := errors.AsType[*Error](Check(source, []string{"sale"}))
		if !ok || got.Offset != want.Offset || !strings.Contains(got.Message, want.Message) {
			t.Errorf("%s: got %#v, want %#v", source, got, want)
		}
	}
}

func TestWorkAndSizeAreBounded(t *testing.T) {
	array := func(element string, n int) string { return "[" + strings.Repeat(element+",", n) + "1]" }
	record := `{"ones":` + array("1", 100_000) +
		`, "wide":` + array(`"1e131071"`, 1000) +
		`, "zeros":` + array("1e400", 50_000) +
		`, "text": "` + strings.Repeat("x", 1<<20) + `"}`
	for source, want := range map[string]error{
		`count(s.ones, len(s.text) > 0)`:     errTooMuchWork,
		`count(s.ones, len(s.text[1:]) > 0)`: errTooMuchWork,
		`count(s.ones, # in s.ones)`:         errTooMuchWork,
		`count(s.ones, s.text.x)`:            errTooMuchWork,
		`s.text in split(s.text[:999], "")`:  errTooMuchWork,
		`sum(s.wide)`:                        errTooMuchWork,
		`max(s.wide)`:                        errTooMuchWork,
		`map(s.ones, s.text)`:                errLongText,
		`s.zeros[1:]`:                        errLongText,
		`join(s.zeros)`:                      errLongText,
		`replace(s.text, "x", s.text)`:       errLongText,
		`sum(s.ones, # * 2)`:                 nil,
	} {
		run, err := compileOn(record, source)
		if err == nil {
			_, err = run()
		}
		if !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", source, err, want)
		}
	}
}

func TestEachEvaluationHasItsOwnBudget(t *testing.T) {
	run, _ := compileOn(`{"text": "`+strings.Repeat("x", 1<<20)+`"}`, `count([1, 2, 3], s.text != "")`)
	for range 200 {
		if v, err := run(); err != nil || v != value.OfInt(3) {
			t.Fatalf("got %v, %v", v, err)
		}
	}
}

func TestUsualExpressionsDoNotAllocate(t *testing.T) {
	const source = `s.n > 0 and s.word in ["a", "Grüße"] ? round((s.none ?? s.n) * s.price - max(s.n, 1), 1) : 0`
	run, _ := compileOn(sample, source)
	var v val
	if n := testing.AllocsPerRun(10, func() { v, _ = run() }); n != 0 || v.Text() != "56.7" {
		t.Errorf("got %v with %v allocations", v, n)
	}
}

func FuzzCompileAndEval(f *testing.F) {
	for line := range strings.Lines(results[1:]) {
		source, _, _ := strings.Cut(line, " → ")
		f.Add(source)
	}
	f.Fuzz(func(t *testing.T, source string) {
		run, err := compileOn(sample, source)
		if err != nil {
			if e, ok := errors.AsType[*Error](err); !ok || e.Offset < 0 || e.Offset > len(source) {
				t.Fatalf("got %#v", err)
			}
			return
		}
		if v, err := run(); err == nil && !json.Valid(v.AppendJSON(nil)) {
			t.Fatalf("got %s", v.AppendJSON(nil))
		}
	})
}

func TestInfinitiesAndNaNCompareAsInPostgreSQL(t *testing.T) {
	const record = `{"up": "Infinity", "down": "-Infinity", "nan": "NaN", "text": "-5"}`
	for _, source := range []string{"s.up > 5", "s.down < s.text", "s.nan > s.up", "s.nan != 0", "max(1, s.down) == 1"} {
		eval, err := compileOn(record, source)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := eval(); !got.IsTrue() {
			t.Errorf("%s: got %v, %v", source, got, err)
		}
	}
	eval, _ := compileOn(record, "s.up + s.up")
	if got, err := eval(); err == nil {
		t.Errorf("a sum of infinities is %v", got)
	}
}
