package enrich_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
)

// createdTypes adds the kinds of type that a new database lacks.
const createdTypes = `
	create extension hstore; create extension ltree; create extension citext; create extension cube;
	create extension isn; create extension seg; create extension intarray; create extension lo;
	create extension earthdistance;
	create type mood as enum ('', 'sad', 'NULL', 'a "b", {c}');
	create type pair as (n int, s text);
	create type nest as (pairs pair[], doc json, day date, took interval, f float8);
	create type textrange as range (subtype = text, collation = "C");
	create table row_type (n numeric, b bytea);
	create domain price as numeric(6,2) check (value >= 0);
	create domain temper as mood;
	create domain path_name as ltree;
	create domain document as jsonb;
	create domain couple as pair;
	create domain numbers as int[];`

// modifiedTypes are tried beside those of the catalogue, which has no lengths or precisions.
var modifiedTypes = []string{
	"character(3)", "character varying(3)", "numeric(6,2)", "bit(3)", "bit varying(3)", "interval year to month",
	"time(1) without time zone", "timestamp(0) without time zone", "timestamp(3) with time zone",
}

// A sampler makes the text of values: those at the edges, and then random ones.
type sampler struct{ *rand.Rand }

func (s sampler) with(random func() string, edges ...string) []string {
	return append(edges, random(), random(), random())
}

func (s sampler) integers(bits int) []string {
	most := int64(math.MaxInt64) >> (64 - bits)
	random := func() string { return fmt.Sprint(int64(s.Uint64()) >> (64 - bits)) }
	return s.with(random, "0", fmt.Sprint(most), fmt.Sprint(-most-1))
}

func (s sampler) unsigned() string { return fmt.Sprint(s.Uint32()) }

func (s sampler) float4() string { return fmt.Sprint(math.Float32frombits(s.Uint32())) }

func (s sampler) float8() string { return fmt.Sprint(math.Float64frombits(s.Uint64())) }

func (s sampler) decimal() string { return fmt.Sprintf("%de%d", int64(s.Uint64()), s.IntN(60)-40) }

func (s sampler) amount() string { return fmt.Sprintf("%d.%02d", s.IntN(10000), s.IntN(100)) }

func (s sampler) hex() string { return fmt.Sprintf("%016x%016x", s.Uint64(), s.Uint64()) }

func (s sampler) text() string {
	pieces := []string{"a", "Z", "0", " ", "\t", "\n", "\r", `\`, `"`, "'", ",", ";", "{", "}", "(", ")", "é", "𝄞"}
	var text strings.Builder
	for range 1 + s.IntN(10) {
		text.WriteString(pieces[s.IntN(len(pieces))])
	}
	return text.String()
}

func (s sampler) date() string {
	return fmt.Sprintf("%04d-%02d-%02d", 1+s.IntN(3000), 1+s.IntN(12), 1+s.IntN(28))
}

func (s sampler) clock() string {
	return fmt.Sprintf("%02d:%02d:%02d.%06d", s.IntN(24), s.IntN(60), s.IntN(60), s.IntN(1_000_000))
}

func (s sampler) timestamp() string { return s.date() + " " + s.clock() }

// interval gives seconds, since PostgreSQL 14 reads no more microseconds than 32 bits hold.
func (s sampler) interval() string {
	return fmt.Sprintf("%d months %d days %.6f seconds", s.IntN(99)-49, s.IntN(99)-49, float64(s.Int64N(1e12)-5e11)/1e6)
}

func (s sampler) point() string { return fmt.Sprintf("(%v,%v)", s.NormFloat64(), s.NormFloat64()) }

func (s sampler) points() string { return s.point() + "," + s.point() }

// ranges adds the samples of a range type and of its multirange, given four values in rising order.
func ranges(samples map[string][]string, name string, a, b, c, d string) {
	first := fmt.Sprintf(`["%s","%s")`, a, b)
	second := fmt.Sprintf(`("%s","%s"]`, c, d)
	samples[name+"range"] = []string{"empty", "(,)", first, second, fmt.Sprintf(`["%s",)`, d)}
	samples[name+"multirange"] = []string{"{}", "{(,)}", "{" + first + "," + second + "}"}
}

// typeSamples returns the text of values, by the name that format_type gives their type.
func typeSamples() map[string][]string {
	s := sampler{rand.New(rand.NewPCG(15, 4))}
	texts := slices.Clip(s.with(s.text, "", " ", "a ", "NULL", `\N`, `\.`, "007"))
	oids := s.with(s.unsigned, "0", "4294967295")
	documents := []string{
		`""`, `null`, `"null"`, `{}`, `[]`, `[null, [1]]`, `-0`, `1E2`, `1.50`, `false`, `"\u00e9\/"`,
		" {\"b\":1,\n\t\"a\" : 2, \"b\":3} ",
	}
	pairs := []string{`(,)`, `(1,"")`, `(-1,"a ""b"" \\, (c)")`}
	paths := []string{"", "a", "Top.Science.1"}
	moods := []string{"", "sad", "NULL", `a "b", {c}`}
	samples := map[string][]string{
		"boolean":  {"t", "f"},
		"smallint": s.integers(16),
		"integer":  s.integers(32),
		"bigint":   s.integers(64),
		"real":     s.with(s.float4, "0", "-0", "NaN", "-Infinity", "1e-45", "3.4028235e38"),
		"double precision": s.with(s.float8,
			"0", "-0", "NaN", "Infinity", "5e-324", "1.7976931348623157e308", "0.30000000000000004"),
		"numeric":      s.with(s.decimal, "0", "0.000", "NaN", "Infinity", "-Infinity", "1e500", "-1.50e-500"),
		"numeric(6,2)": s.with(s.amount, "0", "-9999.99", "NaN"),
		"price":        s.with(s.amount, "0"),
		"money":        s.with(s.amount, "0", "-92233720368547758.08", "92233720368547758.07", "-0.01"),

		"text":                 texts,
		"character varying":    texts,
		"bpchar":               texts,
		"citext":               append(texts, "null"),
		"refcursor":            texts,
		"name":                 append(texts, strings.Repeat("n", 63)),
		"character(3)":         {"", "a", " a", "äöü"},
		"character varying(3)": {"", "a ", "äöü"},
		`"char"`:               {"", "a", " ", `\`, `\303`},
		"bytea":                s.with(func() string { return `\x` + s.hex() }, `\x`, `\x00`, `\x5c783030`),
		"uuid":                 s.with(s.hex, strings.Repeat("0", 32), strings.Repeat("f", 32)),
		`"bit"`:                {"", "0", "101010101"},
		"bit varying":          {"", "0", "000000001"},
		"bit(3)":               {"000", "101"},
		"bit varying(3)":       {"", "01"},

		"json":     append(slices.Clip(documents), `"\u0000"`, `"\ud800"`, `1e9999999999`),
		"jsonb":    documents,
		"document": documents,
		"jsonpath": {"$", `strict $.a[*] ? (@ > 1.50 && @.b == "x\"")`},
		"xml":      {"", "text", "<a b='c'>\n&lt;\\</a>", "<a/><b/>"},
		"tsvector": {"", `'a b':1A,2 'it''s' c`},
		"tsquery":  {"", `a & !'b c':* <-> d`},

		"date": s.with(s.date, "4714-11-24 BC", "0001-12-31 BC", "290001-01-01", "5874897-12-31", "infinity"),
		"timestamp without time zone": s.with(s.timestamp,
			"4714-11-24 00:00 BC", "292000-02-29 00:00", "294276-12-31 23:59:59.999999", "-infinity"),
		"timestamp with time zone": s.with(func() string { return s.timestamp() + "+05:45" },
			"4714-11-24 00:00+00 BC", "294276-12-31 23:59:59.999999+00", "infinity", "-infinity"),
		"timestamp(0) without time zone": s.with(s.timestamp),
		"timestamp(3) with time zone":    s.with(s.timestamp),
		"time without time zone":         s.with(s.clock, "00:00", "24:00"),
		"time(1) without time zone":      s.with(s.clock),
		"time with time zone":            {"00:00+15:59", "24:00-15:59", "10:20:30.5+05:45:01"},
		"interval":                       s.with(s.interval, "0", "-1 days -2 hours", "178000000 years", "25 hours"),
		"interval year to month":         {"0", "-1 years -2 months"},

		"inet":     {"0.0.0.0/0", "192.0.2.1", "192.0.2.1/24", "::ffff:192.0.2.1", "2001:db8::1/64"},
		"cidr":     {"0.0.0.0/0", "192.0.2.1/32", "2001:db8::/32"},
		"macaddr":  {"00:00:00:00:00:00", "08:00:2b:01:02:03"},
		"macaddr8": {"ff:ff:ff:ff:ff:ff:ff:ff", "08:00:2b:01:02:03"},

		"point":   s.with(s.point, "(-0,NaN)", "(Infinity,5e-324)"),
		"line":    s.with(s.points, "{0,-1,0}"),
		"lseg":    s.with(s.points),
		"box":     s.with(s.points, "(0,0),(0,0)"),
		"path":    s.with(s.points, "[(0,0)]", "[(0,0),(1,1)]"),
		"polygon": s.with(s.points, "((0,0))"),
		"circle":  {"<(0,0),0>", "<" + s.point() + ",0.30000000000000004>"},

		"oid":           oids,
		"xid":           oids,
		"cid":           oids,
		"lo":            oids,
		"xid8":          {"0", "18446744073709551615"},
		"tid":           {"(0,0)", "(4294967295,65535)"},
		"pg_lsn":        {"0/0", "FFFFFFFF/FFFFFFFF"},
		"pg_snapshot":   {"1:1:", "10:20:10,14"},
		"txid_snapshot": {"1:1:", "10:20:10,14"},
		"int2vector":    {"", "1 -32768"},
		"oidvector":     {"", "1 4294967295"},
		"aclitem":       {"=r/pg_monitor", "pg_monitor=a*w/pg_monitor"},
		"regclass":      {"-", "pg_class", "4294967295"},
		"regcollation":  {"-", `"C"`},
		"regconfig":     {"-", "english"},
		"regdictionary": {"-", "simple"},
		"regnamespace":  {"-", "pg_catalog"},
		"regoper":       {"0", "||/"},
		"regoperator":   {"0", "+(integer,integer)"},
		"regproc":       {"-", "now"},
		"regprocedure":  {"-", "abs(integer)"},
		"regrole":       {"-", "pg_monitor"},
		"regtype":       {"-", "integer[]", `"char"`},

		"information_schema.cardinal_number": {"0", "2147483647"},
		"information_schema.character_data":  texts,
		"information_schema.sql_identifier":  texts,
		"information_schema.time_stamp":      s.with(s.timestamp),
		"information_schema.yes_or_no":       {"YES", "NO"},

		"hstore":    {"", `""=>""`, `a=>NULL, "b \"c\""=>"NULL"`},
		"ltree":     paths,
		"path_name": paths,
		"lquery":    {"*", "a.*{1,2}.!b|c@"},
		"ltxtquery": {"a", "a & !b*"},
		"cube":      s.with(s.points, "()", "(-0)"),
		"earth":     {"(6378168,0,0)"},
		"seg":       {"0", "1.50 .. 2", "<5"},
		"query_int": {"1", "1&(2|!3)"},
		"ean13":     {"4006381333931"},
		"isbn":      {"0-393-04002-X"},
		"isbn13":    {"978-0-393-04002-9"},
		"ismn":      {"M-230-67118-7"},
		"ismn13":    {"979-0-230-67118-7"},
		"issn":      {"1436-4522"},
		"issn13":    {"977-1436-452-00-8"},
		"upc":       {"036000291452"},

		"mood":     moods,
		"temper":   moods,
		"pair":     pairs,
		"couple":   pairs,
		"nest":     {`(,,,,)`, `("[0:1]={""(1,a)"",NULL}"," null",2026-03-04,"-1 days -02:00",0.30000000000000004)`},
		"row_type": {`(,)`, `(1.50,"\\x00")`},
		"numbers":  {"{}", "{NULL}", "[0:0][-1:0]={{1,2}}"},
	}
	ranges(samples, "int4", "-2147483648", "0", "5", "2147483646")
	ranges(samples, "int8", "-9223372036854775808", "0", "5", "9223372036854775806")
	ranges(samples, "num", "-Infinity", "0.10", "1", "1e30")
	ranges(samples, "date", "0044-03-15 BC", "2026-03-04", "2026-04-03", "infinity")
	ranges(samples, "ts", "-infinity", "2026-03-04 10:20", "2026-04-03", "294276-01-01")
	ranges(samples, "tstz", "1800-01-01 00:00+00", "2026-03-04 10:20+05:45", "2026-04-03", "infinity")
	ranges(samples, "text", "", "a b", "b,", "z)")
	return samples
}
