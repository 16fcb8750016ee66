package expr

import (
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/data/value"
)

// In Berlin, noon is 11:00 in UTC, and so comes before half past eleven there.
const zonedRecord = `{"noon": "2026-01-10 12:00", "half": "2026-01-10 11:30", "eleven": "2026-01-10 11:00",
	"words": "Jan 10, 2026 12:00", "day": "2026-01-10", "late": "2026-01-09T23:30:00Z", "yes": true, "wait": "1h",
	"times": ["2026-01-10 12:00"], "o": {"at": "2026-01-10 12:00", "name": "x"}, "zero": 0}`

func evalZoned(t *testing.T, source string, givesTimes bool) (val, *Program) {
	t.Helper()
	scope := &zonedScope{recordScope{record: value.OfJSON(zonedRecord)}}
	program, err := Compile(source, scope, time.UTC)
	if err != nil {
		t.Fatal(err)
	}
	program.GivesTimes = givesTimes
	v, err := program.Eval(scope.row)
	if err != nil {
		t.Errorf("%s: %v", source, err)
	}
	return v, program
}

// Each of these names utc first, and gives noon in Berlin.
const noons = `
min(utc.half, berlin.noon)
min(utc.half, berlin.words)
max(utc.none, berlin.noon, "2026-01-10 10:00")
min([utc.half, berlin.noon])
let t = utc.half; berlin.noon
let u = utc.half; let b = berlin.noon; min(u, b)
let o = {u: utc.half, b: berlin.noon}; o.b
utc.none ?? berlin.words
utc.yes ? berlin.noon : nil
utc.yes ? berlin.noon : utc.half
trim(utc.none ?? berlin.noon)
utc.yes ? berlin.day + " 12:00" : nil
[utc.half, berlin.noon][1]
[utc.half, berlin.words][1:][0]
last([utc.half, berlin.noon])
get({u: utc.half, b: [berlin.noon]}, "b")[0]
(utc.none ?? berlin.o).at
first(utc.none ?? berlin.times)
find([utc.half, berlin.noon], # < utc.half)
map(utc.times, berlin.noon)[0]
map(utc.times, min(#, berlin.words))[0]
duration(utc.wait) + berlin.eleven
(utc.noon - utc.eleven) + berlin.eleven
(utc.none ?? berlin.day) + duration("12h")
date(utc.none ?? berlin.words)`

func TestATimeKeepsItsZoneOnItsWayThroughAnExpression(t *testing.T) {
	for source := range strings.Lines(noons[1:]) {
		v, program := evalZoned(t, source, false)
		v, err := v.AsTime()
		if got := v.To(value.Time, program.Zone).Text(); err != nil || got != "2026-01-10T11:00:00Z" {
			t.Errorf("%s: got %s, %v", strings.TrimSpace(source), got, err)
		}
	}
}

const zonedResults = `
utc.eleven in [berlin.noon] → true
utc.noon in [berlin.noon, berlin.words] → false
utc.noon in [berlin.noon, utc.noon] → true
[utc.eleven in berlin.times, utc.noon in berlin.times] → [true,false]
any(berlin.times, # == utc.eleven) → true
any([utc.half, berlin.noon], # == utc.eleven) → true
let u = utc.half; let b = berlin.noon; [b < u, (u - b).Minutes()] → [true,30]
utc.yes and berlin.noon == "2026-01-10 12:00" → true
utc.yes and berlin.late > "2026-01-10 00:00" → true
[utc.zero, berlin.late.Day(), berlin.noon.Unix() - utc.eleven.Unix()] → [0,10,0]
[utc.late > berlin.day, utc.day == berlin.day, utc.day - berlin.day] → [true,true,"0 seconds"]
utc.late > (utc.none ?? berlin.day) → true
utc.late > [utc.day, berlin.day][1] → true
(utc.none ?? berlin.day).Day() → 10
(utc.none ?? berlin.o).name → "x"
utc.none ?? berlin.noon → "2026-01-10T11:00:00Z"
utc.none ?? berlin.words → "Jan 10, 2026 12:00"
utc.none ?? berlin.day → "2026-01-10"
utc.none ?? berlin.o → {"at": "2026-01-10 12:00", "name": "x"}
{u: utc.half, b: [berlin.noon]} → {"u":"2026-01-10 11:30","b":["2026-01-10 12:00"]}
let s = join([utc.half, berlin.noon], "/"); s → "2026-01-10 11:30/2026-01-10 12:00"
["4 Mar 2026" < "10 Mar 2026", "1 Apr 2026" > "2026-03-04", "4 Mar 2026" == "2026-03-04"] → [true,true,false]
["9:05" < "10:20", "10:20:00" <= "10:20", "1:00 PM" > "11:00", "1.10.00" < "1.09.00"] → [true,true,true,false]
[max("2026.10.1", "2026.9.1"), "2026.10.1" > "2026-09-01"] → ["2026.9.1",true]`

func TestResultsAcrossZones(t *testing.T) {
	for line := range strings.Lines(zonedResults[1:]) {
		source, want, _ := strings.Cut(strings.TrimSpace(line), " → ")
		if v, _ := evalZoned(t, source, false); string(v.AppendJSON(nil)) != want {
			t.Errorf("%s: got %s, want %s", source, v.AppendJSON(nil), want)
		}
	}
}

func TestAnArrayForAColumnOfTimesHasOffsets(t *testing.T) {
	for source, want := range map[string]string{
		"[utc.half, berlin.noon, berlin.day]": `["2026-01-10T11:30:00Z","2026-01-10T11:00:00Z","2026-01-10 +01:00"]`,
		"utc.none ?? berlin.times":            `["2026-01-10T11:00:00Z"]`,
	} {
		if v, _ := evalZoned(t, source, true); v.Text() != want {
			t.Errorf("%s: got %s, want %s", source, v.Text(), want)
		}
	}
}

func TestTextThatIsNoTimeBesideATimeNamesTimes(t *testing.T) {
	for _, source := range []string{`date(s.at) > "03/04/2026"`, `s.at - "03/04/2026"`, `s.n < date(s.at)`} {
		run, err := compileOn(sample, source)
		if err == nil {
			_, err = run()
		}
		if err == nil || !strings.Contains(err.Error(), "`times`") {
			t.Errorf("%s: got %v", source, err)
		}
	}
}
