package pg

import (
	"testing"

	"github.com/enrichd/enrichd/internal/data/value"
)

// Few machines have these locales, so the samples stand in for servers that use them.
func TestMoneyIsWrittenAsItsServerReadsIt(t *testing.T) {
	const refused = ""
	for locale, c := range map[string]struct {
		format moneyFormat
		want   map[string]string // by JSON
	}{
		"en_US": {newMoneyFormat("-$1,111,111.00", 2), map[string]string{
			`19.9`: "19.90", `"$1,234"`: "$1,234", `"($1,234,567.5)"`: "($1,234,567.5)",
			`"19,90"`: refused, `"1.234,56"`: refused, `"0,125"`: refused, `"1 2"`: refused, `"$"`: refused, `[1]`: refused,
		}},
		"de_DE": {newMoneyFormat("-1.111.111,00 €", 2), map[string]string{
			`19.90`: "19,90", `"-1234.565"`: "-1234,57", `"1.234,56 €"`: "1.234,56 €", `"19,90"`: "19,90",
			`"19.90 €"`: refused, `"1,234.56"`: refused, `"1,234,567"`: refused, `"€.50"`: refused,
		}},
		"no fractions": {newMoneyFormat("-1.111.111 kr", 0), map[string]string{
			`19.5`: "20", `"1.234 kr"`: "1.234 kr", `"19.90 kr"`: refused,
		}},
		"ar_KW": {newMoneyFormat("د.ك. 1,111,111.000-", 3), map[string]string{
			`19.9`: "19.900", `"1,234.500-"`: "1,234.500-",
		}},
	} {
		for raw, want := range c.want {
			v, err := c.format.fit(value.OfJSON(raw))
			if (err != nil) != (want == refused) || err == nil && v.Str() != want {
				t.Errorf("%s in %s: got %v, %v; want %q", raw, locale, v, err, want)
			}
		}
	}
}
