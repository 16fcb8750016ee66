package pgregexp

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

func pick(r *rand.Rand, from ...string) string { return from[r.IntN(len(from))] }

func randomPattern(r *rand.Rand, depth int) (pattern string) {
	for range 1 + r.IntN(3) {
		n := r.IntN(7)
		switch {
		case n == 0:
			pattern += pick(r, "^", "$", `\y`, `\Y`, `\A`, `\Z`)
			continue
		case n == 1 && depth > 0:
			pattern += pick(r, "(?:", "(") + randomPattern(r, depth-1) + "|" + randomPattern(r, depth-1) + ")"
		case n == 2 && depth > 0:
			pattern += pick(r, "(?:", "(") + randomPattern(r, depth-1) + ")"
		default:
			pattern += pick(r, "a", "b", "é", ".", `\d`, `\w`, `\W`, `\s`, `\S`, "[^a]", "[]a-c-]", `[[:alpha:]\d]`, `\.`)
		}
		pattern += pick(r, "", "", "", "*", "+", "?", "{2}", "{1,2}", "*?", "+?", "??")
	}
	return pattern
}

func randomText(r *rand.Rand) (text string) {
	for range r.IntN(10) {
		text += pick(r, "a", "a", "b", "B", "é", "1", " ", "\n", "\v", ".", "-", "😀")
	}
	return text
}

// usual are patterns with groups, and a text for each.
var usual = [][2]string{
	{`(Mr|Mrs)(.*)`, "Mrs Smith"}, {`^(.*?)-(.*)$`, "a-b-c"}, {`(.*?)@(.*)`, "ann@example.org"},
	{`id=(.*?)(&|$)`, "x?id=7&y=1"}, {`<(.*?)>`, "<a><b>"}, {`\s*(.*?),`, " a,b,c"}, {`(a)|(b)`, "b a"},
	{`(x)?b`, "ab"}, {`(\d{3})-(\d+)`, "555-1234"}, {`(\d)+`, "a123"}, {`(?i)(straße)`, "STRAßE"},
	{`https?://([^/]+)(/.*)?`, "http://a.org/b"}, {`()`, "é"}, {``, "aé"}, {`a{,2}\u00e9\x41`, "a{,2}éA"},
	{`(\w+)\s(\w+)`, strings.Repeat("ann lee é", 200)}, {`\y(a+?)`, strings.Repeat("aa ba ", 300)},
}

func TestMatchesAreThoseOfPostgreSQL(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	var patterns, texts []string
	for _, c := range usual {
		patterns = append(patterns, c[0])
		texts = append(texts, c[1])
	}
	for range 2000 {
		pattern := pick(r, "", "", "", "(?n)", "(?i)", "(?w)") + randomPattern(r, 1)
		for range 4 {
			patterns = append(patterns, pattern)
			texts = append(texts, randomText(r))
		}
	}
	conn, err := sandboxtest.Connect(t.Context(), sandboxtest.Database(t))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	const with = `<\&|\1|\2|\\|\0|$1>\`
	rows, _ := conn.Query(t.Context(), `select p, s, coalesce(substring(s from p), 'NULL'), regexp_replace(s, p, $3, 'g')
		from unnest($1::text[], $2::text[]) c(p, s)`, patterns, texts, with)
	var pattern, text, wantPart, wantReplaced string
	_, err = pgx.ForEachRow(rows, []any{&pattern, &text, &wantPart, &wantReplaced}, func() error {
		re, err := Compile(pattern)
		if err != nil {
			return fmt.Errorf("%s: %w", pattern, err)
		}
		part, found, errPart := re.Extract(text)
		if !found {
			part = "NULL"
		}
		replaced, errReplace := re.Replace(text, with, 1<<20)
		warned := len(re.Warnings)+len(re.GroupWarnings(1))+len(re.GroupWarnings(2)) > 0
		mayDiffer := warned && re.Groups() > 0 && !slices.Contains(usual, [2]string{pattern, text})
		differs := part != wantPart || replaced != wantReplaced
		if differs && !mayDiffer {
			t.Errorf("%s on %q: got %q and %q, want %q and %q", pattern, text, part, replaced, wantPart, wantReplaced)
		}
		return errors.Join(errPart, errReplace)
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestWhatCannotMatchAsInPostgreSQLIsRefused(t *testing.T) {
	for pattern, want := range map[string]string{
		`(a)\1`: "back references", `a(?=b)`: "lookahead", `\ma`: `\y matches`, `(?P<n>a)`: "no names",
		`a(?i)b`: "must start", `(?x)a`: "option (?x)", `[[.a.]]`: "only classes", `[\w-.]`: "put the - last",
		`(a`: "missing closing )", `a)`: "unexpected )", `[a`: "missing closing ]", `[a-`: "missing closing ]",
		`a**`: "nothing to repeat", `a{3,2}`: "must ascend", `a{1`: "lacks its }", `\`: "ends with", `\q`: "escape",
		`[z-a]`: "range", `[[:nope:]]`: "class", `\x110000`: "no character", strings.Repeat("(", 999): "too deeply",
	} {
		if _, err := Compile(pattern); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", pattern, err, want)
		}
	}
}

func TestWorkAndSizeAreBounded(t *testing.T) {
	text := strings.Repeat("a", 1<<16)
	for _, c := range []struct {
		pattern, with string
		want          error
	}{
		{`a*b|a`, "", ErrTooMuchWork},
		{`a`, strings.Repeat(`\9`, 1000), ErrTooMuchWork},
		{`a+`, strings.Repeat(`\&`, 1000), ErrTooLong},
		{`a`, "bb", nil},
	} {
		re, _ := Compile(c.pattern)
		if _, err := re.Replace(text, c.with, 1<<20); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.pattern, err, c.want)
		}
	}
}
