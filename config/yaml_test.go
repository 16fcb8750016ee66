package config

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestEncodingsAndLineEndsReadAlike(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(complete)
	if err != nil {
		t.Fatal(err)
	}
	want := mustParse(t, complete)
	for name, file := range map[string]string{
		"mark":                  "\ufeff" + complete,
		"marks of joined files": strings.ReplaceAll(complete, "\n", "\n\ufeff"),
		"UTF-16":                utf16,
		"CRLF":                  strings.ReplaceAll(complete, "\n", "\r\n"),
		"CR":                    strings.ReplaceAll(complete, "\n", "\r"),
		"trailing blanks":       strings.ReplaceAll(complete, "\n", "  \t \n"),
		"comments":              strings.ReplaceAll(complete, "\n", "\t# it’s\u00a0“fine”\n"),
		"idle tabs":             complete + "\t\n\t# the end\n",
		"no last LF":            strings.TrimSpace(complete),
		"closed document":       complete + "...\n---\n",
	} {
		if got := mustParse(t, file); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
	for _, start := range []string{"---\n", "%YAML 1.2\n---\n"} {
		if got := mustParse(t, start+minimal).Name; got != "sales" {
			t.Errorf("after %q: got the name %q", start, got)
		}
	}
}

func TestScalarsKeepTheirText(t *testing.T) {
	for _, tt := range []struct{ line, name, expr string }{
		{"007: 1.10", "007", "1.10"},
		{"off: true", "off", "true"},
		{`"off": 0x10`, "off", "0x10"},
		{"null: null", "null", "null"},
		{"1e3: 1_000", "1e3", "1_000"},
		{"a b:\tnot\tsale.x", "a b", "not\tsale.x"},
		{"a: not\tsale.x\n      or sale.y", "a", "not\tsale.x or sale.y"},
		{"a: \"'x\ty<<<<'\"", "a", "'x\ty<<<<'"},
		{"a: | # note\n      'x\ty'", "a", "'x\ty'"},
		{"a: !!str 1.10", "a", "1.10"},
		{`a: '"it''s"'`, "a", `"it's"`},
		{"a: sale[\"it’s\u00a0\"]", "a", "sale[\"it’s\u00a0\"]"},
		{"a: |\n      sale.x\n      ? 1 : 2", "a", "sale.x\n? 1 : 2"},
		{"a: >\n      sale.x\n      + 1", "a", "sale.x + 1"},
		{"? a\n    : 1", "a", "1"},
		{"${A}: 1", "${A}", "1"},
	} {
		got := mustParse(t, nameLine+streamsLine+"output:\n  table: t\n  columns:\n    "+tt.line+"\n").Output.Columns
		if len(got) != 1 || got[0].Name.Value != tt.name || got[0].Expr.Value != tt.expr {
			t.Errorf("%q: got %+v", tt.line, got)
		}
	}
}

func TestColonsWithinBraces(t *testing.T) {
	for _, file := range []string{
		minimal + "kafka: {brokers: [a:1, 127.0.0.1:2]}",
		`{"name":"s","kafka":{"brokers":"a:1,127.0.0.1:2"},"memory":8388608,
	"streams":[{"name":"s","topic":"s"}],
	"output":{"table":"t","columns":{"a":1}}}`,
	} {
		wantEqual(t, mustParse(t, file).Kafka.Brokers, []string{"a:1", "127.0.0.1:2"})
	}
}

const merged = minimal + `lookups:
  - &first {name: a, table: t, key: &key {id: sale.id,
      shop: sale.shop}, on_miss: keep}
  - name: b
    <<: *first
    on_miss: drop
  - <<: [{table: u}, *first]
    name: c
    key: *key
`

func TestAliasesAndMergeKeys(t *testing.T) {
	var got []string
	for _, l := range mustParse(t, merged).Lookups {
		got = append(got, fmt.Sprint(l.Name.Value, " ", l.Table.Value, " ", l.OnMiss, " ", len(l.Key)))
	}
	if want := []string{"a t keep 2", "b t drop 2", "c u keep 2"}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestFaultsInTheText(t *testing.T) {
	const empty = `the file is empty; a pipeline needs "name", "streams" and "output"`
	checkFaults(t, []faultCase{
		{"empty", "", empty},
		{"only comments", "# a\n---\n", empty},
		{"code page", "name: a\n# caf\xe9\n",
			"2:6: this character is damaged or in a legacy code page such as Windows-1252; save the file as UTF-8"},
		{"binary", "ab\x03", "1:3: the control character U+0003 is not allowed; is this a text file?"},
		{"archive", "PK\x03\x04", "cannot read the file: this is a zip archive or an Office document, not text"},
		{"dash", "streams:\n  – name: a\n", `2:3: this is a typographic dash; a list item starts with "-"`},
		{"full-width colon", "name：a\n" + streamsLine, `1:5: this is a full-width colon; write ": "`},
		{"fence", "```yaml\n" + minimal + "```\n", "1:1: this is the fence of a Markdown code block; delete the line"},
		{"tab", "kafka:\n\tbrokers: a\n", "2:1: this line is indented with a tab; YAML needs spaces"},
		{"tab after spaces", "kafka:\n  tls: false\n  \tbrokers: a\n",
			"3:3: this line is indented with a tab; YAML needs spaces"},
		{"no-break indent", "kafka:\n\u00a0\u00a0brokers: a\n",
			"2:1: this is a non-breaking or other special space; write an ordinary one"},
		{"no-break after a colon", "name:\u00a0a\n",
			"1:6: this is a non-breaking or other special space; write an ordinary one"},
		{"invisible", minimal + "\u200bfilter: true\n", "4:1: there is an invisible character here; delete it"},
		{"smart quotes", minimal + "filter: sale.x == “a”\n",
			`4:19: this is a typographic quote; write " or ', or put the whole value in those if it is meant`},
		{"two documents", minimal + "---\n" + minimal, "4:1: a second YAML document starts here; a file holds one pipeline"},
	})
}

func TestFaultsInTheSyntax(t *testing.T) {
	checkFaults(t, []faultCase{
		{"open quote", "name: a\nfilter: 'abc\n", "2:9: this quote is never closed"},
		{"escape", `name: "a\qb"`,
			"1:10: a backslash in double quotes starts an escape, and this is none; use single quotes"},
		{"open brace", "kafka: {brokers: a\n", `1:8: this "{" is never closed`},
		{"open bracket", "streams: [a\n", `1:10: this "[" is never closed`},
		{"variable in braces", "kafka: {brokers: ${B}}",
			`1:18: inside { } or [ ], a value with a variable must be in quotes: "${NAME}"`},
		{"index in braces", `key: {id: sale["a"]}`,
			`1:15: expected "," or "}"; close the mapping, or quote a value that has brackets or commas`},
		{"ternary", "filter: a ? b : c",
			`1:9: a value with ": " in it must be in quotes; if this is a key, check its indentation`},
		{"leading string", `filter: "a" == sale.x`,
			"1:13: the value goes on after its closing quote; put the whole value in the other kind of quotes"},
		{"leading bang", "filter: !sale.void\nname: a",
			`1:9: YAML reads a leading "!" as a tag; put the whole value in quotes`},
		{"leading percent", "at: %d/%m/%Y", `1:5: YAML reserves a leading "%"; put the value in quotes`},
		{"leading at", "token: @abc", "1:8: YAML reserves the first character of this value; put the value in quotes"},
		{"no space", "name: a\nmemory:1GB\nlatency: 1s", `2:1: expected "key: value", with a space after the colon`},
		{"indentation", "kafka:\n    tls: false\n  brokers: a",
			"3:3: this does not line up with the keys or list items above it; check the indentation"},
	})
}

func TestFaultsInTheTree(t *testing.T) {
	bomb := "a0: &a0 [x, x]\n"
	for i := range 40 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
	}
	const noAnchor = `no anchor of this name ends before this alias; a value that starts with "*" must be in quotes`
	checkFaults(t, []faultCase{
		{"duplicate", minimal + "'name': b\nlatency: 0\n", "4:1: duplicate key \"name\"; the first is on line 1\n" +
			`5:10: "latency" must be at least 1ms`},
		{"no anchor", nameLine + "streams: *s\n" + outputLine, "2:10: " + noAnchor},
		{"cycle", minimal + "kafka: &k {<<: *k}\n", "4:16: " + noAnchor},
		{"merge of a scalar", minimal + "kafka: {<<: a}\n", `4:13: "<<" merges a mapping or a list of mappings`},
		{"one fault behind two aliases", strings.Replace(merged, "keep", "kep", 1),
			`6:34: "on_miss" must be dead_letter, keep, drop or insert; did you mean "keep"?`},
		{"bomb", bomb, "15:12: the aliases up to here expand to too much text"},
		{"deep brackets", strings.Repeat("[", 20_000), "1:33: this is nested more than 32 levels deep"},
		{"deep lists", strings.Repeat("- ", 10_000), "1:65: this is nested more than 32 levels deep"},
		{"long run of angles", strings.Repeat("<", 500_000), `1:1: the file must be a mapping with keys such as "name"`},
		{"long key", strings.Repeat("k", 2000) + ": 1", "1:1: this key is longer than 1024 bytes"},
		{"many keys", strings.Repeat("a: 1\n", 20_000),
			"10001:1: the file has too many keys and values; is it a pipeline file?"},
	})
}
