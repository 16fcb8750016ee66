package config_test

import (
	"strings"
	"testing"

	"github.com/enrichd/enrichd/config"
)

func TestTheNamesOfWithMustBeThoseThatTheSQLUses(t *testing.T) {
	for keys, want := range map[string]string{
		`with: {at: e.at}, where: since <= @at`:      "",
		`with: {at: e.at}, first: since <-> @at`:     "",
		`key: {id: e.id}, where: "@x > 1"`:           "", // the absolute value of a column
		`key: {id: e.id}, first: since desc`:         "",
		`first: since desc`:                          `needs the key "key"`,
		`key: {id: e.id}, first: since <-> @at`:      `"first" uses @at, which "with" does not name`,
		`with: {time: e.at}, where: since <= @tine`:  `did you mean "time"?`,
		`with: {at: e.at}, where: "name = '@at'"`:    `neither "where" nor "first" uses @at`,
		`with: {at: e.at}, where: since<@at`:         "put a space before the @",
		`with: {"@at": e.at}, where: since <= @at`:   "does not start with a digit or @",
		`with: {}, where: active`:                    "needs at least one value",
		`with: {at: e.at}, where: "since <= (@at"`:   `"where" has a parenthesis that is not closed`,
		`with: {at: nobody.at}, where: since <= @at`: "nobody",
	} {
		_, err := config.Parse("", []byte(`{name: p, streams: [{name: e, topic: t}], output: {table: f, columns: {a: e.a}},
  kafka: {brokers: "k:9092"}, postgres: {master: "postgres://m", warehouse: "postgres://w"},
  lookups: [{name: l, table: t, `+keys+`}]}`))
		got := ""
		if err != nil {
			got = err.Error()
		}
		if (got == "") != (want == "") || !strings.Contains(got, want) || strings.Contains(got, "\n") {
			t.Errorf("%s: got %q, want %q", keys, got, want)
		}
	}
}
