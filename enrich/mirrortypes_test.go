//go:build debezium

package enrich_test

// mirrorZone is that of the database, the JVM and the stream. Its offsets are no whole hours.
const mirrorZone = "America/St_Johns"

const mirrorTypesSQL = `
	create extension hstore;
	create extension citext;
	create extension ltree;
	create type mood as enum ('sad', 'so, so', 'AP8=', '');
	create type pair as (n int, s text);
	create domain positive as int check (value > 0);
	create domain label as varchar(20);
	create domain birthday as date;
	create domain blob as bytea;
	create domain price as numeric(10, 2);
	create domain scores as int[];
	create domain essay as text;
	create type span as range (subtype = float8);
	create domain feeling as mood;
	create domain document as jsonb`

// What dead letters tell the user to do.
const (
	setDecimalMode  = "decimal.handling.mode=string"
	setIntervalMode = "interval.handling.mode=string"
	setUnknownTypes = "include.unknown.datatypes=true"
	setFullIdentity = "REPLICA IDENTITY FULL"
	setSchemas      = "schemas.enable=true"
	setMicros       = "`times`: local_us"
	setMillis       = "`times`: local_ms"
	writeFloat      = "float(FIELD)"
	leaveOut        = "leave it out of `columns`"
)

// A loss says when Debezium changes a value, or writes null for it, in a way that the event does not show.
type loss int

const (
	neverLost loss = iota
	lostByDefault
	alwaysLost
)

// A mirrorType gives the source two columns: one of the type, and one of its arrays.
type mirrorType struct {
	name   string
	values string // edge values, between bars
	large  string // SQL for a value that is too large to stay in its row
	as     string // SQL that makes equal values print alike, with %s for one

	// What the dead letters must advise, under the connector's default settings:
	advice, bareAdvice string // for any event; for one without a schema
	// What they must advise for an event without a schema, once that advice has been followed:
	lastAdvice string

	loss, arrayLoss loss
	noArray         bool
	nullElements    bool // Debezium can write an array with a null; without this it writes null for the whole array
}

const (
	anyZero  = "%s + 0" // -0 equals 0
	anyScale = "trim_scale(%s)"
	inUTC    = "%s at time zone 'UTC'"
	anyDays  = "justify_hours(%s)" // a day equals 24 hours

	// noise is 3,200 characters that do not compress.
	noise = "(select string_agg(md5(random()::text), '') from generate_series(1, 100))"
	// manyPoints and manyWords are as long.
	manyPoints = "(select string_agg(point(i, random())::text, ',') from generate_series(1, 200) i)"
	manyWords  = "(select string_agg(md5(random()::text), ' | ') from generate_series(1, 100))"
)

// typesWithoutColumn are the built-in types that the mirror has no column of.
var typesWithoutColumn = []string{
	"refcursor", // the driver tries to fetch from the cursor, which ends the snapshot
	// Only the server can make values of these.
	"gtsvector", "pg_brin_bloom_summary", "pg_brin_minmax_multi_summary", "pg_dependencies", "pg_mcv_list",
	"pg_ndistinct", "pg_node_tree",
}

// In base64, -26588.24 and the other values with those digits or bits are "1234".
var mirrorTypes = []mirrorType{
	{name: "boolean", values: "t|f", nullElements: true},
	{name: "smallint", values: "0|-32768|32767", nullElements: true},
	{name: "integer", values: "0|-2147483648|2147483647", nullElements: true},
	{name: "bigint", values: "0|-9223372036854775808|9223372036854775807", nullElements: true},
	{name: "oid", values: "0|4294967295", nullElements: true},
	{name: "real", values: "0|-0|0.1|3.4028235e38|1e-45|NaN|Infinity|-Infinity", as: anyZero, nullElements: true},
	{
		name: "double precision", values: "0|-0|0.1|1.7976931348623157e308|5e-324|NaN|Infinity|-Infinity",
		as: anyZero, nullElements: true,
	},
	{
		name: "numeric", values: "0|1.50|-0.000000000000000000001|123456789012345678901234567890.5|1e40",
		as: anyScale, nullElements: true,
	},
	{name: "numeric", values: "NaN|Infinity|-Infinity", loss: lostByDefault, noArray: true},
	{name: "numeric(12,2)", values: "0|19.90|-9999999999.99|-26588.24", bareAdvice: setDecimalMode, nullElements: true},
	{name: "numeric(9,0)", values: "-2658824|1234", bareAdvice: writeFloat, noArray: true},
	{name: "numeric(5,-2)", values: "0|1234500", bareAdvice: setDecimalMode, noArray: true},
	{name: "money", values: "0|19.90|-1234.56|92233720368547758.07|-26588.24", bareAdvice: setDecimalMode},

	{name: "text", values: `|a|AP8=|12| Zoë "q" \x00 😀 ` + "\t\n|null|{}", large: noise, nullElements: true},
	{name: "varchar", values: "|NULL", large: noise, nullElements: true},
	{name: "varchar(5)", values: "|abcde|a ", nullElements: true},
	{name: "char(3)", values: "|a|abc", nullElements: true},
	{name: "bpchar", values: "|a", large: noise, noArray: true},
	{name: `"char"`, values: "|a", nullElements: true},
	{name: "name", values: "|abcd|a name", loss: lostByDefault},
	{name: "citext", values: "|MiXed", large: noise, nullElements: true},
	{name: "bytea", values: `|\x00ff|\xd76df8|\x5c783030`, large: "decode(" + noise + " || " + noise + ", 'hex')"},
	{name: "bit(1)", values: "0|1", arrayLoss: alwaysLost},
	{name: "bit(10)", values: "0000000000|1000000001|0000000110|1111111111", noArray: true},
	{name: "bit(24)", values: "111110000110110111010111|000000000000000000000001", noArray: true},
	{name: "varbit(12)", values: "|0|0010|100000000001", advice: leaveOut},
	{name: "varbit", values: "|1|0010", advice: leaveOut, noArray: true},
	{name: "uuid", values: "00000000000000000000000000000000|a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", nullElements: true},
	{
		name: "json", values: `{"b": 1.0,  "a": [null]}|[]|null|"text"|""|12|1e400|true|"{}"| [1] `,
		large: "json_build_array(" + noise + ")", as: "%s::jsonb", nullElements: true,
	},
	{
		name: "jsonb", values: `{"b": 1.0,  "a": [null]}|[]|null|"text"|""|12.50|true|"{}"`,
		large: "to_jsonb(" + noise + ")", nullElements: true,
	},
	{name: "jsonpath", values: `$.a[*] ? (@ > 1)`, large: "'$.a' || " + noise},
	{name: "xml", values: `|<a b="c">d</a>|text`, large: "xmlelement(name a, " + noise + ")"},

	{
		name:   "date",
		values: "1970-01-01|1969-12-31|1582-10-10|0001-01-01|0001-12-31 BC|0044-03-15 BC|12026-01-01|infinity|-infinity",

		nullElements: true,
	},
	{name: "time", values: "00:00|00:00:01|10:20:30.123456|24:00", bareAdvice: setMicros, nullElements: true},
	{name: "time(3)", values: "00:00|10:20:30.123|24:00", bareAdvice: setMillis, nullElements: true},
	{name: "timetz", values: "00:00+00|10:20:30.123456+05:30|23:30-08|24:00+00", as: inUTC, nullElements: true},
	{
		// In the mirror's zone the clocks skip the third of these, and repeat the fourth.
		name: "timestamp",
		values: "1970-01-01|1969-12-31 23:59:59.999999|2026-03-08 02:30|2026-11-01 01:30|1582-10-10|0001-01-01|" +
			"infinity|-infinity",
		bareAdvice: setMicros, nullElements: true,
	},
	{name: "timestamp", values: "0044-03-15 12:00 BC|12026-01-01", bareAdvice: setMicros, lastAdvice: setSchemas},
	{
		name: "timestamp(3)", values: "1970-01-01|1969-12-31 23:59:59.999|2026-03-08 02:30|infinity|-infinity",
		bareAdvice: setMillis, nullElements: true,
	},
	{
		name: "timestamptz",
		values: "1970-01-01Z|1969-12-31 23:59:59.999999Z|2026-11-01 04:00Z|1800-01-01Z|0044-03-15 12:00Z BC|" +
			"12026-01-01Z|infinity|-infinity",
		nullElements: true,
	},
	{name: "interval", values: "0|90 minutes|-0.000001 seconds|45 days 04:05:06.789|-1 day +2 hours", as: anyDays},
	{name: "interval", values: "1 month|-2 years", advice: setIntervalMode, noArray: true},
	{name: "interval", values: "-1 year -2 months 3 days -04:05:06.7", loss: lostByDefault, noArray: true},

	{name: "inet", values: "192.0.2.1|192.0.2.1/24|2001:db8::1", nullElements: true},
	{name: "cidr", values: "192.0.2.0/24|2001:db8::/32", nullElements: true},
	{name: "macaddr", values: "08:00:2b:01:02:03", nullElements: true},
	{name: "macaddr8", values: "08:00:2b:01:02:03:04:05", nullElements: true},

	{name: "point", values: "(0,0)|(1.5,-2e300)|(NaN,Infinity)"},
	{name: "line", values: "{1,-1,0.5}", arrayLoss: alwaysLost},
	{name: "lseg", values: "[(0,0),(1,1.5)]|[(1,1),(1,1)]", arrayLoss: alwaysLost},
	{name: "box", values: "(1,1.5),(0,-2)|(0,0),(0,0)", arrayLoss: alwaysLost},
	{
		name: "path", values: "[(0,0),(1,1.5)]|((0,0),(1,1),(2,0))|((0,0),(1,1),(0,0))|[(1,2)]",
		large: manyPoints, arrayLoss: alwaysLost,
	},
	{name: "polygon", values: "((0,0),(1,1.5),(2,0))|((1,2))", large: manyPoints, arrayLoss: alwaysLost},
	{name: "polygon", values: "((0,0),(1,1.5),(2,0),(0,0))", loss: alwaysLost, noArray: true},
	{name: "circle", values: "<(1,2),3.5>|<(0,0),0>", arrayLoss: alwaysLost},

	{name: "int4range", values: "empty|[1,5)|(,)", nullElements: true},
	{name: "int8range", values: "empty|[1,9223372036854775807)", nullElements: true},
	{name: "numrange", values: "empty|(1.50,2]", nullElements: true},
	{name: "daterange", values: "empty|[2026-01-01,infinity)", nullElements: true},
	{name: "tsrange", values: "empty|[2026-03-08 02:30,)", nullElements: true},
	{name: "tstzrange", values: "empty|[2026-03-08 02:30Z,2027-01-01Z]", nullElements: true},
	{name: "int4multirange", values: "{}|{[1,3),[5,7)}"},
	{name: "int8multirange", values: "{}|{[1,3),[5,7)}"},
	{name: "nummultirange", values: "{}|{[1.5,3),[5,7)}"},
	{name: "datemultirange", values: "{}|{[2026-01-01,2026-02-01)}"},
	{name: "tsmultirange", values: "{}|{[2026-01-01,2026-02-01)}"},
	{name: "tstzmultirange", values: "{}|{[2026-01-01Z,2026-02-01Z)}"},

	{name: "tsvector", values: "|abcd|'a b':1A c:2,3", large: manyWords},
	{name: "tsquery", values: "|abcd|a & !b:*"},
	{name: "pg_lsn", values: "0/0|16/B374D848"},
	{name: "pg_snapshot", values: "10:20:10,14"},
	{name: "txid_snapshot", values: "10:20:10,14"},
	{name: "tid", values: "(1,2)"},
	{name: "xid", values: "1234"},
	{name: "xid8", values: "1234"},
	{name: "cid", values: "1234"},
	{name: "aclitem", values: "postgres=r/postgres"},
	{name: "int2vector", values: "1 2", advice: leaveOut, noArray: true},
	{name: "oidvector", values: "1 2", advice: leaveOut, noArray: true},
	{name: "regclass", values: "pg_class"},
	{name: "regcollation", values: `"C"`},
	{name: "regconfig", values: "english"},
	{name: "regdictionary", values: "simple"},
	{name: "regnamespace", values: "public"},
	{name: "regoper", values: "!!"},
	{name: "regoperator", values: "+(integer,integer)"},
	{name: "regproc", values: "now"},
	{name: "regprocedure", values: "abs(integer)"},
	{name: "regrole", values: "postgres"},
	{name: "regtype", values: "text"},

	{name: "hstore", values: `|a=>1, "b \"c\""=>NULL, ""=>"\\"`, large: "hstore('a', " + noise + ")", nullElements: true},
	{name: "ltree", values: "|abcd|a.b", large: "replace(" + manyWords + ", ' | ', '.')", nullElements: true},
	{name: "mood", values: "sad|so, so|AP8=|"},
	{name: "pair", values: `(1,"a b")|(,)`, large: "(1, " + noise + ")"},
	{name: "positive", values: "1|1234"},
	{name: "label", values: "|abcd"},
	{name: "birthday", values: "1969-12-31"},
	{name: "blob", values: `|\x00ff`},
	{name: "price", values: "19.90|-26588.24", bareAdvice: setDecimalMode, noArray: true},
	{name: "scores", values: "{}|{1,NULL}", large: "array_fill(1, array[1000])", noArray: true},
	{name: "essay", values: "|abcd", large: noise},
	{name: "span", values: "empty|[1.5,2)"},
	{name: "feeling", values: "sad|AP8="},
	{name: "document", values: `{"a": 1}|null|"text"`, large: "to_jsonb(" + noise + ")"},
}
