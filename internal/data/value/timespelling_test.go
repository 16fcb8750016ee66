package value

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// spellings are lines of who writes a time so, and the time. After an arrow is its meaning, where PostgreSQL
// does not read the text, or reads it otherwise than its writer means it.
const spellings = `
nginx: 2026/03/04 10:20:30
spreadsheets: 2026-3-4 9:05:00
spreadsheets: 2026/3/4
spreadsheets: 2026/3/4 3:05 PM
people: 2026.03.04
people: 2026-03-04 10:20:30 Europe/Paris
people: 2026-10-25 02:30:00 Europe/Paris
people: 2026-03-29 02:30:00 Europe/Paris
people: 2026-03-04 10:20 America/Argentina/Buenos_Aires
people: 2026-03-04 10:20 America/Port-au-Prince
people: 2026-03-04 10:20 Etc/GMT+5
people: 2026-03-04 10:20 Japan
people: 2026-03-04 10:20 +5:30
people: 2026-03-04 10:20 utc
people: 2012-03-04 10:20 MSK
people: 2026-03-04 10:20 MSK
people: March 4, 2026
people: 4 march 2026 12:00 am
people: Sept. 4, 2026 12:30 p.m. → 2026-09-04 12:30
people: Tues 3rd of March 2026 at 5pm → 2026-03-03 17:00
people: 10:20 4 Mar 2026 → 2026-03-04 10:20
people: +Infinity → infinity
ISO 8601: 2026-063
ISO 8601: 2026-W10-3 → 2026-03-04
ISO 8601: 2026-W01-1T10:20Z → 2025-12-29 10:20Z
ISO 8601: 2026-03-04T10 → 2026-03-04 10:00
ISO 8601: 20260304 102030
mail: Wed, 04 Mar 2026 10:20:30 +0100
mail: Wed, 4 Mar 2026 10:20 -0800 (PST) → 2026-03-04 18:20Z
mail: 4 Mar 2026 10:20:30 PST
mail: 4 Mar 2026 10:20:30 -0000
HTTP: Wed, 04 Mar 2026 14:20:30 GMT
Python, Perl: Wed Mar  4 15:20:30 2026
date: Wed Mar  4 15:20:30 CET 2026
date: Wed Mar  4 03:20:30 PM UTC 2026
date: Wed 04 Mar 2026 03:20:30 PM EST
date: Wed Mar  4 11:20:30 -03 2026
date: Wed Mar  4 20:05:30 +0545 2026
git: Wed Mar 4 10:20:30 2026 +0100
Java: 2026-03-04T15:20+01:00[Europe/Paris] → 2026-03-04 14:20Z
Java: 2026-10-25T02:30+02:00[Europe/Paris] → 2026-10-25 00:30Z
Java: 2026-07-04T15:20+02:00[CET] → 2026-07-04 13:20Z
Java: 2026-03-04T14:20Z[UTC] → 2026-03-04 14:20Z
Java: 2026-03-04T16:20+02:00[GMT+02:00] → 2026-03-04 14:20Z
Java: Wed Mar 04 19:50:00 GMT+05:30 2026 → 2026-03-04 14:20Z
Java: Mar 4, 2026, 3:20:00\u202fPM → 2026-03-04 15:20
Java: March 4, 2026 at 3:20:00 PM CET
Java: +12345-01-02 → 12345-01-02
Java: -0043-03-15T10:00:00Z → 0044-03-15 10:00Z BC
Java: 2026-03-04+01:00
Java: 2026-03-04Z → 2026-03-04
JavaScript: Wed Mar 04 2026 15:20:30 GMT+0100 (Central European Standard Time) → 2026-03-04 14:20:30Z
JavaScript: Wed Mar 04 2026
JavaScript: +033658-09-27T01:46:40.000Z → 33658-09-27 01:46:40Z
JavaScript: 2026-03-04T10:20:30Z[Europe/Paris][u-ca=iso8601] → 2026-03-04 10:20:30Z
Go: 2026-03-04 10:20:30.123456789 +0100 CET m=+0.000012345 → 2026-03-04 09:20:30.123457Z
Go: 2026-03-04 10:20:30 +0800 CST → 2026-03-04 02:20:30Z
Go: 2026-03-04 10:20:30 -0300 -03 → 2026-03-04 13:20:30Z
Go: 2026-03-04 10:20:30 +1000 ChST → 2026-03-04 00:20:30Z
Go: 0001-01-01 00:00:00 +0000 UTC → 0001-01-01
Rails: Wed, 04 Mar 2026 10:20:30.000000000 CET +01:00 → 2026-03-04 09:20:30Z
PHP: Wednesday, 04-Mar-2026 10:20:30 UTC → 2026-03-04 10:20:30Z
.NET: Wednesday, March 4, 2026 10:20:30 AM
.NET: /Date(1772619630123+0100)/ → 2026-03-04 10:20:30.123Z
.NET: /Date(-1000)/ → 1969-12-31 23:59:59Z
SQL Server: Mar  4 2026 10:20PM
SQL Server: Mar  4 2026 10:20:30:123AM → 2026-03-04 10:20:30.123
Oracle: 04-MAR-2026 10.20.30.123456 PM +01:00 → 2026-03-04 21:20:30.123456Z
Db2: 2026-03-04-10.20.30.123456 → 2026-03-04 10:20:30.123456
SAS: 04MAR2026:10:20:30 → 2026-03-04 10:20:30
Boost: 2026-Mar-04 10:20:30
Exif: 2026:03:04 10:20:30 → 2026-03-04 10:20:30
PostgreSQL: Fri Mar 15 10:20:30 0044 UTC BC
Apache: [04/Mar/2026:10:20:30 +0100] → 2026-03-04 09:20:30Z
Apache: Wed Mar 04 10:20:30.123456 2026`

func eachSpelling(f func(text, meaning string)) {
	for line := range strings.Lines(strings.ReplaceAll(spellings[1:], `\u202f`, "\u202f")) {
		_, line, _ = strings.Cut(strings.TrimSpace(line), ": ")
		text, meaning, differs := strings.Cut(line, " → ")
		if !differs {
			meaning = text
		}
		f(text, meaning)
	}
}

func (o *oracle) expectTime(t *testing.T, text, meaning string) {
	t.Helper()
	v, err := OfString(text).AsTime()
	if err != nil {
		t.Error(err)
		return
	}
	o.expect(fmt.Sprintf("'%s'::timestamptz = '%v'", meaning, v.To(Time, time.UTC)), "true")
}

func TestSpellingsEqualPostgreSQL(t *testing.T) {
	var o oracle
	eachSpelling(func(text, meaning string) { o.expectTime(t, text, meaning) })
	unknownToPostgreSQL := " WEST WIB WIT WITA CAT HDT "
	for name := range abbreviations {
		text := "4 Mar 2026 10:20 " + name
		if !strings.Contains(unknownToPostgreSQL, " "+name+" ") {
			o.expectTime(t, text, text)
		}
	}
	o.check(t)
}

func TestWhatGoPrintsIsRead(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, name := range []string{"UTC", "Europe/Paris", "America/New_York", "Asia/Kathmandu", "Australia/Adelaide"} {
		zone, err := time.LoadLocation(name)
		if err != nil {
			t.Fatal(err)
		}
		for range 500 {
			at := time.Unix(random.Int64N(1<<32), 0).In(zone)
			texts := []string{at.String(), at.Format(time.RFC3339) + "[" + name + "]"}
			for _, layout := range []string{time.UnixDate, time.RubyDate, time.RFC1123, time.RFC1123Z} {
				texts = append(texts, at.Format(layout))
			}
			for _, text := range texts {
				if v, err := OfString(text).AsTime(); v != OfMicros(Time, at.UnixMicro()) {
					t.Fatalf("%s: got %v, %v", text, v, err)
				}
			}
		}
	}
}

func TestWhatPostgreSQLPrintsIsReadOrRefusedByItsStyle(t *testing.T) {
	db := sandboxtest.Database(t)
	for style, read := range map[string]bool{
		"ISO": true, "Postgres, MDY": true, "Postgres, DMY": true, "SQL, MDY": false, "SQL, DMY": false, "German": false,
	} {
		rows := sandboxtest.Query(t, db, `select at::text, `+microsSQL("at")+`
			from set_config('datestyle', '`+style+`', true) style, set_config('timezone', 'Europe/Berlin', true) zone,
			generate_series(to_timestamp(length(style || zone) + 0.25), to_timestamp(2e9), '9000 hours') at`)
		for row := range strings.SplitSeq(rows, ";") {
			text, want, _ := strings.Cut(row, "|")
			v, ok := OfString(text).TryTime()
			if ok != read || ok && strconv.FormatInt(v.Micros(), 10) != want {
				t.Errorf("%s: got %v, %v", text, v, ok)
			}
		}
	}
}

var notTimes = map[error][]string{
	errSpelling: {
		"", "now", "today", "epoch", "20260304", "20260304102030", "1772619630", "1772619630.5", "2026", "2026-03",
		"03/04/2026", "13/04/2026", "04/13/2026", "04/04/2026", "13.04.2026", "04.03.26", "26-03-04", "26/03/04 10:20",
		"3/4/2026, 3:20:30 PM", "04-MAR-26", "31-MAR-99 10.20.30 AM", "Wednesday, 04-Mar-26 10:20:30 GMT",
		"2026/13/04", "2026/02/30", "2026/03-04", "2026 03 04", "2026-366", "2025-W53-1", "2026-W10-8", "0000-00-00",
		"March 2026", "Mar  4 10:20:30", "4 Mar 2026 1020", "4 Mar Apr 2026", "4 März 2026", "2026-03-04 10",
		"2026-03-04 10.50", "2026-03-04 13:20 PM", "2026-03-04 0:20 AM", "2026/03/04 25:00", "2026/03/04 10:20 11:20",
		"2026-03-04-05:00", "2026-03-04-01", "2026-03-04 10:20 GMT+2", "2026-03-04 10:20 UTC+02:00",
		"2026-03-04 10:20 +01 +02", "2026-03-04 10:20Z CET", "2026-03-04 10:20 (CET)", "2026-03-04 10:20+01[]",
		"May the 4th be with you", "192.168.1.10", "550e8400-e29b-41d4-a716-446655440000", "/Date(1e3)/",
	},
	errWeekday: {"Thu, 04 Mar 2026 10:20:30 +0100", "Mon Mar  4 10:20:30 2026"},
	errOffset:  {"2026-03-04T10:20+02:00[Europe/Paris]", "2026-03-04 10:20:30 +0200 CET", "2026-03-29T02:30+01:00[CET]"},
	errZone: {
		"2026-03-04 10:20 IST", "Wed, 04 Mar 2026 10:20:30 CST", "Wed Mar  4 10:20:30 PST 2026", "2026-07-04 10:20 BST",
		"Wed 04 Mar 2026 10:20:30 AM PST",
		"2026-03-04 10:20 Europe/Atlantis", "2026-03-04 10:20 Local", "2026-03-04 10:20 localtime", "2026-03-04 10:20 A",
		"2026-03-04 10:20 right/UTC", "2026-03-04 10:20+01 report",
	},
}

func TestTwoReadingsAreRefused(t *testing.T) {
	for want, texts := range notTimes {
		for _, text := range texts {
			v, err := OfString(text).AsTime()
			if err == nil || !strings.HasSuffix(err.Error(), want.Error()) || !strings.Contains(err.Error(), "`times`") {
				t.Errorf("%q: got %v, %v; want %v", text, v, err, want)
			}
		}
	}
}

func TestTryingATimeDoesNotAllocate(t *testing.T) {
	try := func(text, _ string) {
		if n := testing.AllocsPerRun(5, func() { OfString(text).TryTime() }); n != 0 {
			t.Errorf("%q takes %v allocations", text, n)
		}
	}
	eachSpelling(try)
	for _, text := range notTimes[errSpelling] {
		try(text, "")
	}
}

func TestAnAbbreviationMeansWhatItDoesInTheStreamsZone(t *testing.T) {
	format, err := ParseTimeFormat("%F %R %Z")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range [][3]string{
		{"America/Chicago", "2026-03-04 10:20 CST", "2026-03-04T16:20:00Z"},
		{"Asia/Shanghai", "2026-03-04 10:20 CST", "2026-03-04T02:20:00Z"},
		{"America/Chicago", "2026-11-01 01:30 CDT", "2026-11-01T06:30:00Z"},
		{"America/Chicago", "2026-11-01 01:30 CST", "2026-11-01T07:30:00Z"},
		{"America/Chicago", "2026-03-04 10:20 CET", "2026-03-04T09:20:00Z"},
		{"America/Chicago", "2026-03-04 10:20 Asia/Tokyo", "2026-03-04T01:20:00Z"},
		{"America/Chicago", "2026-03-04 10:20 IST", ""},
	} {
		zone, _ := time.LoadLocation(c[0])
		if v, err := format.In(zone).Read(OfString(c[1])); v.Text() != c[2] || (err != nil) != (c[2] == "") {
			t.Errorf("%s in %s: got %v, %v", c[1], c[0], v, err)
		}
	}
}

func FuzzSpellings(f *testing.F) {
	eachSpelling(func(text, _ string) { f.Add(text) })
	f.Fuzz(func(t *testing.T, text string) {
		v, err := parseSpelling(text)
		if err != nil {
			return
		}
		if infinite := v.n == Infinity || v.n == NegInfinity; !v.IsTime() || !infinite && !InRange(v.n-2*Day) {
			t.Fatalf("got %v", v)
		}
		if iso, ok := ParseTime(text); ok && iso != v {
			t.Fatalf("got %v, but as ISO 8601 %v", v, iso)
		}
	})
}

func BenchmarkTryTime(b *testing.B) {
	for _, text := range []string{"2026-03-04T10:20:30.123Z", "Wed, 04 Mar 2026 10:20:30 GMT", "Alexander Street 12"} {
		b.Run(text, func(b *testing.B) {
			for b.Loop() {
				OfString(text).TryTime()
			}
		})
	}
}
