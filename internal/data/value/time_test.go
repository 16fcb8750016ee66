package value

import (
	"fmt"
	"strconv"
	"testing"
	"time"
)

func microsSQL(sql string) string { return "(extract(epoch from " + sql + ") * 1000000)::bigint" }

var validTimes = []string{
	"2026-03-04", "2024-02-29T10:20", "2026-03-04 10:20:30", "2026-03-04t10:20:30z",
	"20260304T102030Z", "20260304T1020+0530",
	"2026-03-04T10:20:30.5-08", "2026-03-04 10:20:30+05:45", "1890-01-01 00:00:00+00:53:28", "2026-03-04 10:20:30 UTC",
	"2026-03-04T10:20:30.1234565Z", "2026-03-04T10:20:30.0000015Z", "2026-03-04T10:20:30.0000005000000000001Z",
	"2026-12-31T23:59:59.9999999", "2016-12-31T23:59:60Z", "2026-03-04T24:00:00", " 1969-12-31 23:59:59.25 ",
	"0044-03-15 BC", "0001-02-29 12:00:00+01 BC", "4713-01-01 BC", "12345-06-07 08:09:10", "0001-01-01",
}

func TestParseTimeEqualsPostgreSQL(t *testing.T) {
	var o oracle
	for _, text := range validTimes {
		v, ok := ParseTime(text)
		if !ok {
			t.Errorf("%q was refused", text)
		}
		for _, spelling := range []string{text, v.Text()} {
			o.expect(microsSQL("'"+spelling+"'::timestamptz"), strconv.FormatInt(v.Micros(), 10))
		}
	}
	o.check(t)
}

func TestParseTimeGuessesNothing(t *testing.T) {
	for _, text := range []string{
		"", "now", "03/04/2026", "20260304", "2026-3-4",
		"2026-02-29", "1900-02-29", "2026-13-01", "0000-01-01", "300000-01-01",
		"2026-03-04T10", "2026-03-04T25:00", "2026-03-04T10:60", "2026-03-04T24:00:01",
		"2026-03-04T10:20+16", "2026-03-04 10:20 CET",
	} {
		if v, ok := ParseTime(text); ok {
			t.Errorf("%q was read as %v", text, v)
		}
	}
}

func TestInRangeEnds(t *testing.T) {
	first := time.Date(-4713, 11, 24, 0, 0, 0, 0, time.UTC).UnixMicro()
	end := time.Date(290001, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()
	startsAtFirst := !InRange(first-1) && InRange(first)
	stopsAtEnd := InRange(end-1) && !InRange(end)
	if !startsAtFirst || !stopsAtEnd {
		t.Errorf("the range is not from day %d to day %d", first/Day, end/Day)
	}
}

func TestZonesAroundClockChanges(t *testing.T) {
	var o oracle
	for _, change := range [][2]string{
		{"Europe/Berlin", "2021-03-28"}, {"Europe/Berlin", "2021-10-31"}, {"America/New_York", "2021-03-14"},
		{"America/New_York", "2100-11-07"}, {"Australia/Lord_Howe", "2021-04-04"}, {"America/Sao_Paulo", "2017-10-15"},
		{"Pacific/Apia", "2011-12-30"}, {"Europe/Dublin", "2021-10-31"}, {"Europe/Berlin", "1893-04-01"},
	} {
		zone, err := time.LoadLocation(change[0])
		if err != nil {
			t.Fatal(err)
		}
		day, _ := ParseTime(change[1])
		for n := day.Micros() - Day/2; n < day.Micros()+3*Day/2; n += 15 * 60 * Second {
			for from, to := range map[Kind]Kind{LocalTime: Time, Time: LocalTime} {
				v := OfMicros(from, n)
				typeName := map[Kind]string{LocalTime: "timestamp", Time: "timestamptz"}[from]
				sql := fmt.Sprintf("'%v'::%s at time zone '%s'", v, typeName, zone)
				o.expect(microsSQL(sql), strconv.FormatInt(v.To(to, zone).Micros(), 10))
				if from == Time {
					o.expect("("+sql+")::date", v.To(Date, zone).Text())
				}
			}
		}
	}
	o.check(t)
}

func FuzzParseTime(f *testing.F) {
	for _, text := range validTimes {
		f.Add(text, "%F %T.%f%z")
	}
	f.Add("4 mar 26 1:02 pm", "%e %b %y %I:%M %p")
	f.Fuzz(func(t *testing.T, text, pattern string) {
		if micros, _, _, ok := ParseClock(text); ok && (micros < 0 || micros > Day) {
			t.Fatalf("a time of day of %d", micros)
		}
		if format, err := ParseTimeFormat(pattern); err == nil {
			v, err := format.Read(OfString(text))
			isValid := v.IsTime() && InRange(v.Micros())
			if err == nil && text != "" && !isValid {
				t.Fatalf("the pattern gave %v", v)
			}
		}
		v, ok := ParseTime(text)
		if !ok {
			return
		}
		if again, ok := ParseTime(v.Text()); ok && again != v {
			t.Fatalf("%v reads back as %v", v, again)
		}
		// The standard library cuts nanoseconds where PostgreSQL rounds them.
		if want, err := time.Parse(time.RFC3339Nano, text); err == nil && uint64(v.Micros()-want.UnixMicro()) > 1 {
			t.Fatalf("got %v, want %v", v, want)
		}
	})
}
