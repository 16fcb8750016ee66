package sqltext_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/postgres/sqltext"
)

func TestNamesAreFoundAsPostgreSQLWouldReadThem(t *testing.T) {
	for sql, want := range map[string]string{ // "" if there is no name
		`net >>= @ip::inet and@größe>1`:       `net >>= {ip}::inet and{größe}>1`,
		`a<=@x and b=-@y and tags@>@t`:        `a<={x} and b=-{y} and tags@>{t}`,
		`a <@ @x and b @@ @y and @z@>c`:       `a <@ {x} and b @@ {y} and {z}@>c`,
		`a<@b and c@@d and e@>f and @ g > 1`:  "",
		`'@a' = 'it''s @b' and "@c""@d" = 1`:  "",
		`'\' = @a`:                            `'\' = {a}`,
		`E'\'@a''\'@b' = @c`:                  `E'\'@a''\'@b' = {c}`,
		"e'x' -- '\n '\\'@a' = @b":            "e'x' -- '\n '\\'@a' = {b}",
		`date'\' = @a`:                        `date'\' = {a}`,
		`$$@a$$ = $q$ $$ @b $q$ || @c`:        `$$@a$$ = $q$ $$ @b $q$ || {c}`,
		`a$b$ = @x and a$1 = a$b$`:            `a$b$ = {x} and a$1 = a$b$`,
		"a =/* @a /* ' */ @b; */@c --@d\n+@e": "a =/* @a /* ' */ @b; */{c} --@d\n+{e}",
	} {
		if want == "" {
			want = sql
		}
		text, err := sqltext.Parse(sql)
		got := text.Replace(func(name string) string { return "{" + name + "}" })
		if err != nil || got != want {
			t.Errorf("%s\n got %s (%v)\nwant %s", sql, got, err, want)
		}
	}
}

func TestWhatReachesBeyondThePieceIsRefused(t *testing.T) {
	for sql, want := range map[string]string{
		`a = 'b`:    "string",
		`a = E'b\'`: "string",
		`"a = 1`:    "quoted name",
		`$a$ b $$`:  "dollar-quoted",
		`/* /* */`:  "comment",
		`(a`:        "parenthesis",
		`a) or (b`:  "parenthesis",
		`a; b`:      "semicolon",
		`a = $1`:    "$1",
	} {
		if _, err := sqltext.Parse(sql); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", sql, err, want)
		}
	}
}

func TestUsesShowTheirNeighbours(t *testing.T) {
	text, err := sqltext.Parse(`@a :: DATE = cast(@b as int) and 2 * @c < @d`)
	want := []sqltext.Use{
		{Name: "a", Cast: "date", Computed: true},
		{Name: "b", Cast: "int", Computed: true},
		{Name: "c", Computed: true, InArithmetic: true, BeforeName: true},
		{Name: "d"},
	}
	if got := text.Uses(); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}
