package config

import (
	"slices"
	"strings"
	"testing"
)

func TestExpand(t *testing.T) {
	t.Setenv("A", "a")
	t.Setenv("EMPTY", "")
	t.Setenv("TRICKY", "${A}: #'")
	for s, want := range map[string]string{
		"é${A}${A}y": "éaay", "${EMPTY}": "", "${A:-b}": "a", "${EMPTY:-b}": "b", "${UNSET_X:-}": "",
		"${UNSET_X:-h:1}}": "h:1}", "${UNSET_X:-${A}}": "a", "${A:-${UNSET_X}}!": "a!", "${UNSET_X:-{a: 1}}": "{a: 1}",
		"$${A}": "${A}", "$A $$ $": "$A $$ $", "${TRICKY}": "${A}: #'",
	} {
		if got, _, err := expand(s); got != want || err != nil {
			t.Errorf("expand(%q) = %q, %v; want %q", s, got, err, want)
		}
	}
}

func TestAVariableIsReadAsTheKeysType(t *testing.T) {
	t.Setenv("SIZE", "16MiB\n")
	p := mustParse(t, withLookup(`tuning:
      hot_bytes: ${UNSET_X:-auto}
      probe_rows: ${UNSET_X:-7}
memory: ${SIZE}
filter: ${UNSET_X:-}`))
	wantEqual(t, p.Memory, 16<<20)
	wantEqual(t, p.Lookups[0].Tuning.HotBytes, nil)
	wantEqual(t, *p.Lookups[0].Tuning.ProbeRows, 7)
	wantEqual(t, p.Filter.Value, "")
}

func TestDefaultsThatAreVariables(t *testing.T) {
	got := mustParse(t, minimal+"postgres: {warehouse: dw}").Postgres
	if got.Master.Value != "" || got.Warehouse.Value != "dw" {
		t.Errorf("only a warehouse: got %+v", got)
	}
	t.Setenv("KAFKA_BROKERS", "a:1, b:2,")
	t.Setenv("DATABASE_URL", "db")
	t.Setenv("ENRICHD_LISTEN", ":80")
	t.Setenv("ENRICHD_TOKEN", "t")
	for keys, want := range map[string][]string{
		"":                                {"a:1", "b:2", "db", "db", ":80", "t"},
		"admin: {token: ''}":              {"a:1", "b:2", "db", "db", ":80", "t"},
		"postgres: {master: m}":           {"a:1", "b:2", "m", "m", ":80", "t"},
		"postgres: {warehouse: w}":        {"a:1", "b:2", "db", "w", ":80", "t"},
		"kafka: {brokers: c}":             {"c:9092", "db", "db", ":80", "t"},
		"admin: {listen: none, token: u}": {"a:1", "b:2", "db", "db", "none", "u"},
	} {
		p := mustParse(t, minimal+keys)
		others := []string{p.Postgres.Master.Value, p.Postgres.Warehouse.Value, p.Admin.Listen.Value, p.Admin.Token}
		got := slices.Concat(p.Kafka.Brokers, others)
		if !slices.Equal(got, want) {
			t.Errorf("%q: got %q, want %q", keys, got, want)
		}
	}
}

func TestFaultsInVariables(t *testing.T) {
	t.Setenv("PROBE", "rnge")
	const syntax = `4:9: a variable is written ${NAME} or ${NAME:-default}; write "$${" for the text "${"`
	checkFaults(t, []faultCase{
		{"unset", minimal + "admin: {listen: ':80', token: '${UNSET_X}'}",
			"4:31: the variable UNSET_X is not set; set it, or give a default: ${UNSET_X:-value}"},
		{"several unset", minimal + "filter: ${UNSET_X}${UNSET_Y}${UNSET_X}",
			"4:9: the variables UNSET_X and UNSET_Y are not set; set them, or give defaults: ${NAME:-value}"},
		{"open", minimal + "filter: ${A:-b", syntax},
		{"other operator", minimal + "filter: ${A:b}", syntax},
		{"bad value", withLookup("tuning: {probe: '${PROBE}'}"),
			`8:21: "probe" must be auto, keys or range; did you mean "range"? (the value comes from PROBE)`},
	})
	t.Setenv("KAFKA_BROKERS", "a:b")
	checkFaults(t, []faultCase{
		{"bad default", minimal,
			`1:1: "brokers" must be host:port, without a scheme; separate several with commas ` +
				`(the value comes from KAFKA_BROKERS)`},
	})
}

func TestFaultsHoldNoSecret(t *testing.T) {
	const url = "postgres://etl:hunter2@db/shop"
	t.Setenv("SECRET", "hunter2")
	for _, keys := range []string{
		"postgres: " + url,
		"postgres:\n  master:" + url,
		"postgres:\n  " + url + ": x",
		"postgres: {master: '" + url + "}",
		"postgres: {master: postgres://etl:a,hunter2@db}",
		"postgres: {max_connections: '" + url + "'}",
		"kafka: {brokers: '" + url + "'}",
		"admin: {listen: '" + url + "'}",
		"admin: {token: a,hunter2}",
		"admin: {token: *hunter2}",
		"admin:\n  token: !hunter2 a",
		"admin:\n  token: a${hunter2",
		"admin:\n  token: hunter2\n   listen: none",
		"memory: ${SECRET}",
		"filter: sale.key == ${SECRET}",
		"filter: sale.key '${SECRET}'",
		"filter: sale.key matches '(${SECRET}'",
		"filter: 1 '" + url + "'",
	} {
		if _, err := Parse("p.yaml", []byte(minimal+keys)); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v", keys, err)
		}
	}
}
