package config

import (
	"testing"
	"time"
)

// withStream adds keys to the stream, on line 6 from column 5.
func withStream(keys string) string {
	return nameLine + outputLine + "streams:\n  - name: sale\n    topic: sales\n    " + keys + "\n"
}

// withLookup adds keys to a lookup, on line 8 from column 5.
func withLookup(keys string) string {
	return minimal + "lookups:\n  - name: p\n    table: t\n    key: {id: sale.id}\n    " + keys + "\n"
}

// withLookupNamed adds a lookup whose name is at 4:18.
func withLookupNamed(name string) string {
	return minimal + "lookups: [{name: " + name + ", table: t, key: {id: 1}}]\n"
}

func TestFaultsInTheKeys(t *testing.T) {
	checkFaults(t, []faultCase{
		{"not a mapping", "- a", `1:1: the file must be a mapping with keys such as "name"`},
		{"required", "memory: 8MiB", `1:1: the file needs the key "name"
1:1: the file needs the key "streams"
1:1: the file needs the key "output"`},
		{"required within", nameLine + "streams: [{}]\nlookups: [{name: p}]\noutput:\n", `2:11: a stream needs the key "name"
2:11: a stream needs the key "topic"
3:11: a lookup needs the key "key"
3:11: a lookup needs the key "table"
4:1: "output" needs the key "columns"
4:1: "output" needs the key "table"`},
		{"misspelt, so not missing", "naem: a\n" + streamsLine + outputLine, `1:1: unknown key "naem"; did you mean "name"?`},
		{"misspelt, so its names are unknown", minimal + "lookup: []\nfilter: product.ok",
			`4:1: unknown key "lookup"; did you mean "lookups"?`},
		{"no space", nameLine + "streams: [{name:sale, topic: sales}]\n" + outputLine,
			`2:12: the colon after "name" needs a space after it`},
		{"nothing near", minimal + "admin: {port: 80}", `4:9: unknown key "port"; the keys here are listen and token`},
		{"not a list", nameLine + "streams: {name: sale}\n" + outputLine,
			`2:10: "streams" must be a list; start each item with "- "`},
		{"not a section", nameLine + "streams: [sales]\n" + outputLine,
			`2:11: a stream must be a mapping with keys such as "name"`},
		{"not a scalar", minimal + "filter: [1]",
			`4:9: "filter" must be a single value; put it in quotes if it starts with a bracket`},
		{"no value", "memory:\n" + minimal, `1:1: "memory" has no value`},
		{"no stream", nameLine + "streams: []\n" + outputLine, `2:10: "streams" needs at least one stream`},
		{"no column", nameLine + streamsLine + "output: {table: t, columns: {}}",
			`3:29: "columns" needs at least one column`},
		{"empty column", nameLine + streamsLine + `output: {table: t, columns: {"": 1, b: }}`,
			`3:30: a column name must not be empty or hold NUL
3:37: "b" has no value`},
	})
}

func TestFaultsInTheValues(t *testing.T) {
	const kafka = `must be a name that Kafka accepts: up to 249 of a-z, A-Z, 0-9, ".", "_" and "-"`
	checkFaults(t, []faultCase{
		{"Kafka names", "name: my sales\nstreams: [{name: sale, topic: ..}]\n" + outputLine,
			`1:7: "name" ` + kafka + "\n" +
				`2:31: "topic" ` + kafka},
		{"little memory", minimal + "memory: 256", `4:9: "memory" must be at least 8MiB`},
		{"size", minimal + "memory: 50%",
			`4:9: "memory" is not a size; write a number and B, KiB, MiB, GiB or TiB, such as 256MiB`},
		{"no unit", minimal + "latency: 500", `4:10: "latency" is a number without a unit; add ms, s, m, h or d`},
		{"duration", minimal + "latency: soon",
			`4:10: "latency" is not a duration; write a number and ms, s, m, h or d, such as 30s or 1h30m`},
		{"long latency", minimal + "latency: 1h", `4:10: "latency" must be at most 10m`},
		{"long timeout", minimal + "kafka: {session_timeout: 2h}", `4:26: "session_timeout" must be at most 1h`},
		{"negative", withLookup("freshness: {max_age: -1s}"), `8:26: "max_age" must be at least 0s`},
		{"many days", withLookup("freshness: {max_age: 9999999d}"), `8:26: "max_age" must be at most 365d`},
		{"integer", minimal + "postgres: {max_connections: 1.5}", `4:29: "max_connections" is not a whole number`},
		{"huge integer", minimal + "postgres: {max_connections: 99999999999999999999}",
			`4:29: "max_connections" must be at most 256`},
		{"enum", withStream("tombstones: Skip"), `6:17: "tombstones" must be skip or delete; did you mean "skip"?`},
		{"brokers", minimal + "kafka: {brokers: [PLAINTEXT://a:1, b:70000]}",
			`4:19: a broker must be host:port, without a scheme; separate several with commas
4:36: a broker must have a port from 1 to 65535`},
		{"local zone", withStream("timezone: Local"),
			`6:15: "timezone" must not depend on the machine; name the zone, such as Europe/Berlin or UTC`},
		{"zone", withStream("timezone: Berlin"),
			`6:15: "timezone" is not a known time zone; write an IANA name, such as Europe/Berlin or UTC`},
		{"times", withStream(`times: {a..b: "%H:%M"}`), `6:13: a field is a name, or names joined by dots
6:19: "%H:%M" does not give a year, a month and a day`},
		{"identifier", withLookupNamed("my-shop"),
			`4:18: "name" is used in expressions, so it must be letters, digits and "_", and not start with a digit`},
		{"keyword", withLookupNamed("in"), `4:18: "name" must not be "in", which is a keyword in expressions`},
		{"taken", withLookupNamed("sale"), `4:18: "name" must be unique among streams and lookups; line 2 has the same`},
		{"listen", minimal + "admin: {listen: 8080}",
			"4:17: the listen address must be host:port, such as 127.0.0.1:8080, or none"},
		{"no token", minimal + "admin: {listen: ':80', token: null}",
			"4:17: the listen address :80 is not loopback, so it needs a token; set admin.token or ENRICHD_TOKEN"},
		{"pinned", withLookup("tuning: {hot_bytes: 100MB}") +
			"  - {name: q, table: t, key: {id: 1}, tuning: {waiting_bytes: 93MB}}\n",
			`9:39: the lookups pin 193MiB in "hot_bytes" and "waiting_bytes", ` +
				`but may pin only 192MiB, three quarters of "memory"`},
		{"pinned in unknown memory", withLookup("tuning: {hot_bytes: 1GB, probe_rows: 0}\nmemory: 2TB"),
			`8:42: "probe_rows" must be at least 1
9:9: "memory" must be at most 1TiB`},
	})
}

func TestFaultsInExpressions(t *testing.T) {
	const unknown = `"sal" is not a stream or an earlier lookup; did you mean "sale"?`
	checkFaults(t, []faultCase{
		{"plain", minimal + "filter:\tsale.é > sal.b  \n", "4:18: " + unknown},
		{"quoted", minimal + "filter: 'sale.a > sal.b'", "4:19: " + unknown},
		{"with an escape", minimal + `filter: "\"a\" > sal.b"`, "4:9: " + unknown},
		{"on two lines", minimal + "filter: sale.a\n  > sal.b", "4:9: " + unknown},
		{"with a variable", minimal + "filter: ${UNSET_X:-1} > sal.b", "4:9: " + unknown},
		{"column", nameLine + streamsLine + "output: {table: t, columns: {a: 1 + sal.b}}", "3:37: " + unknown},
		{"own lookup", minimal + "lookups: [{name: p, table: t, key: {id: p.id}}]",
			`4:41: "p" is not a stream or an earlier lookup; known here: sale`},
		{"null filter", minimal + "filter: null",
			`4:9: "filter" is null, which no row passes; remove the key to keep every row`},
		{"while names are unknown", minimal + "lookups: 1\nfilter: zzz(p.id)",
			`4:10: "lookups" must be a list; start each item with "- "
5:9: there is no function "zzz"`},
	})
}

func TestFormatsAndChangeEvents(t *testing.T) {
	for _, format := range []string{"json", "avro", "protobuf"} {
		const registry = "kafka: {schema_registry: {url: 'http://r'}}\n"
		p := mustParse(t, withStream("format: "+format+"\n    envelope: debezium")+registry)
		if s := p.Streams[0]; s.Format != format || !s.Debezium || s.DeleteTombstones {
			t.Errorf("%s: got %+v", format, s)
		}
	}
	checkFaults(t, []faultCase{
		{"format", withStream("format: Avro"), `6:13: "format" must be json, avro or protobuf; did you mean "avro"?`},
		{"envelope", withStream("envelope: maxwell"), `6:15: "envelope" must be none, debezium or debezium-flat`},
		{"tombstones", withStream("tombstones: keep"), `6:17: "tombstones" must be skip or delete`},
	})
}

func TestLookupsThatWaitFollowAndLookBack(t *testing.T) {
	const keys = `as_of: {time: sale.at, from: since, to: until}
    wait: 25s
    freshness: {follow: replication}`
	l := mustParse(t, withLookup(keys)).Lookups[0]
	wantEqual(t, *l.AsOf, AsOf{at(8, 19, "sale.at"), at(8, 34, "since"), at(8, 45, "until")})
	wantEqual(t, l.Wait, 25*time.Second)
	wantEqual(t, l.Follow, at(10, 25, "replication"))
	checkFaults(t, []faultCase{
		{"half an as_of", withLookup("as_of: {time: sale.at}"), `8:5: "as_of" needs the key "from"
8:5: "as_of" needs the key "to"`},
		{"as of its own row", withLookup("as_of: {time: p.at, from: a, to: b}"),
			`8:19: "p" is not a stream or an earlier lookup; known here: sale`},
		{"long wait", withLookup("wait: 366d"), `8:11: "wait" must be at most 365d`},
		{"follow", withLookup("freshness: {follow: trigger}"),
			`8:25: "follow" must be none, triggers or replication; did you mean "triggers"?`},
		{"misspelt", withLookup("wiat: 1s"), `8:5: unknown key "wiat"; did you mean "wait"?`},
	})
}

func TestDurations(t *testing.T) {
	for s, want := range map[string]time.Duration{
		"0": 0, "0s": 0, "1h30m": 90 * time.Minute, "7d": 7 * day, "0.5d": 12 * time.Hour, "1d1ms": day + time.Millisecond,
	} {
		if got := mustParse(t, withLookup("freshness: {max_age: "+s+"}")).Lookups[0].MaxAge; got != want {
			t.Errorf("%s: got %v, want %v", s, got, want)
		}
	}
}
