package value

import (
	"strings"
	"testing"
)

func TestTimeFormatsRead(t *testing.T) {
	const refused = ""
	for _, c := range [][3]string{
		{"epoch_s", `1772619630.25`, "2026-03-04T10:20:30.25Z"},
		{"epoch_s", `1772619630000`, refused},
		{"epoch_s", `1e999999`, refused},
		{"epoch_ms", `"-1"`, "1969-12-31T23:59:59.999Z"},
		{"epoch_ms", `""`, "null"},
		{"epoch_ms", `true`, refused},
		{"epoch_us", `1`, "1970-01-01T00:00:00.000001Z"},
		{"epoch_ns", `1772619630123456789`, "2026-03-04T10:20:30.123457Z"},
		{"epoch_days", `20516`, "2026-03-04"},
		{"epoch_days", `1.5`, refused},
		{"epoch_days", `-2147472692`, "infinity"},
		{"epoch_days", `-2147472691`, "-infinity"},
		{"epoch_s", `-2147472692`, "1901-12-13T23:48:28Z"},
		{"epoch_ms", `9223372036825200000`, "infinity"},
		{"local_s", `1772619630`, "2026-03-04T10:20:30"},
		{"local_ms", `"1772619630250"`, "2026-03-04T10:20:30.25"},
		{"local_ms", `1772619630250000`, refused},
		{"local_us", `-1`, "1969-12-31T23:59:59.999999"},
		{"local_us", `9223372036825200000`, "infinity"},
		{"local_us", `-9223372036832400000`, "-infinity"},
		{"local_us", `9223372036854775807`, "infinity"},
		{"local_ms", `9223372036854775807`, refused},
		{"epoch_days", `2146033979`, "infinity"},
		{"local_us", `"10:20:30"`, `"10:20:30"`},
		{"local_us", `"soon"`, refused},
		{"local_ns", `1772619630123456789`, "2026-03-04T10:20:30.123457"},
		{"local_ns", `9223372036854775807`, "infinity"},
		{"local_ns", `-9223372036854775808`, "-infinity"},
		{"%d/%m/%Y %H:%M", `"3/04/2026  9:05"`, "2026-04-03T09:05:00"},
		{"%d/%m/%Y", `"31/04/2026"`, refused},
		{"%d/%m/%Y", `"30/04/2026 10:00"`, refused},
		{"%Y%m%d", `20260304`, "2026-03-04"},
		{"%Y-%j", `"2024-366"`, "2024-12-31"},
		{"%Y-%j", `"2026-366"`, refused},
		{"%a, %e %B %y %I:%M %p", `"Wed, 4 MARCH 69 12:01 am"`, "1969-03-04T00:01:00"},
		{"%F %T.%f %z", `"2026-03-04 10:20:30.5 -0130"`, "2026-03-04T11:50:30.5Z"},
	} {
		format, err := ParseTimeFormat(c[0])
		if err != nil {
			t.Fatal(err)
		}
		if v, err := format.Read(OfJSON(c[1])); (err != nil) != (c[2] == refused) || err == nil && v.String() != c[2] {
			t.Errorf("%s as %s: got %v, %v; want %q", c[1], c[0], v, err, c[2])
		}
	}
}

func TestTimeFormatsReadArrays(t *testing.T) {
	const refused = ""
	for _, c := range [][3]string{
		{"local_ms", `[]`, `[]`},
		{"local_ms", `[1000, null, 9223372036825200000]`, `["1970-01-01T00:00:01",null,"infinity"]`},
		{"epoch_days", `[[1], [2]]`, `[["1970-01-02"],["1970-01-03"]]`},
		{"epoch_days", `["2026-03-04"]`, `["2026-03-04"]`},
		{"epoch_days", `[1, true]`, refused},
		{"%Y-%d-%m", `["2026-03-04"]`, `["2026-04-03"]`},
		{"[%Y,%m,%d]", `[2026,3,4]`, `2026-03-04`},
	} {
		format, err := ParseTimeFormat(c[0])
		if err != nil {
			t.Fatal(err)
		}
		if v, err := format.Read(OfJSON(c[1])); v.Text() != c[2] || (err != nil) != (c[2] == refused) {
			t.Errorf("%s as %s: got %v, %v; want %s", c[1], c[0], v, err, c[2])
		}
	}
}

func TestInvalidTimeFormats(t *testing.T) {
	for format, want := range map[string]string{
		"epoch": "not a time format", "%F %Q": "unknown directive", "%F %": "unknown directive", "%Y-%m": "does not give",
		"%F %I": "need each other", "%F %j": "twice", "%F %H %I %p": "twice",
	} {
		if _, err := ParseTimeFormat(format); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", format, err, want)
		}
	}
}
