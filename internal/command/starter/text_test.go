package starter

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

var oddNames = []string{
	"free text", "a: b #c", `say "hi"`, "it's", "${HOME}", "$${X}", "two\nlines: 1", "tab\t", `back\slash`,
	"<<", "null", "in", "not", "007", "a.b", "- x", "[1, 2]", "{a}", "*star",
	"größe", "数量", "\u2028\u0085", "\x1b[31m", "“q”\u00a0", "😀", " lead", "%d", "end:", `\"`,
}

func TestOddNamesStayText(t *testing.T) {
	var columns, values []string
	fields := map[string]any{"k\n#${A}": 1, "unused\nfilter: false": 1}
	for i, name := range oddNames {
		columns = append(columns, pg.Quote(name)+" int")
		values = append(values, fmt.Sprint(i))
		fields[name] = i
	}
	master := pg.Quote("m\n- ${B}, 'x':")
	output := pg.Quote("f\n# ${C}")
	r := newRig(t, fmt.Sprintf(`create table %s (%s int primary key, "la: bel" text); insert into %[1]s values (1, 'one');
		create table "nil" ("no\nkey" uuid primary key); create table %[3]s (%s, "la: bel" text, %s text)`,
		master, pg.Quote("k\n#${A}"), output, strings.Join(columns, ", "), pg.Quote("no\nsource: 1")))
	record, err := json.Marshal(fields)
	if err != nil {
		t.Fatal(err)
	}
	r.produce(string(record))
	r.Output = output
	r.write([]string{master, `"nil"`}, "TODO: nothing is known")
	r.loads("table "+output, "select "+strings.Join(values, ", ")+", 'one', null")

	r.Output = pg.Quote("new table")
	r.write([]string{master}, "TODO: .*there is no table")
	r.createProposed()
	r.loads(`select free_text, "null", 数量 from "new table"`, "select 0, 10, 20")
}

func FuzzNamesComeBackFromTheLoader(f *testing.F) {
	for _, name := range oddNames {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		name = strings.ToValidUTF8(strings.ReplaceAll(name, "\x00", ""), "")
		if name == "" {
			return
		}
		expression := (&source{owner: "s", path: []string{name}}).expression()
		var p page
		p.line(0, "name: n\nstreams: [{name: s, topic: t}]\noutput:\n  table: t\n  columns:")
		p.comment(2, name)
		p.optional(2, scalar(name), expression)
		p.note(name)
		c, err := config.Parse("", []byte(p.String()))
		if err != nil {
			t.Fatalf("%v\n%s", err, &p)
		}
		if got := c.Output.Columns; len(got) != 1 || got[0].Name.Value != name || got[0].Expr.Value != expression {
			t.Errorf("got %+v from\n%s", got, &p)
		}
	})
}

func TestPasswordsAreLeftOut(t *testing.T) {
	for given, want := range map[string]string{
		"postgres://etl@db/dw?sslmode=require":                           "postgres://etl@db/dw?sslmode=require",
		"postgres://etl:s?e:c@db:1,db2:2/dw":                             "postgres://etl@db:1,db2:2/dw",
		"postgresql://db/dw?password=s&sslmode=require&sslp%61ssword=s@": "postgresql://db/dw?sslmode=require",
		"postgres://db?user=a@b&password=s":                              "",
		`host=db password = 's \' x=y' user=etl sslpassword=s\ t`:        "host=db user=etl",
	} {
		if got, had := withoutPassword(given); got != want || had != (given != want) {
			t.Errorf("%s gives %s, %v", given, got, had)
		}
	}
}

func TestLoginsAreNamedByTheirVariables(t *testing.T) {
	t.Setenv("KAFKA_PASSWORD", "first secret")
	t.Setenv("REGISTRY_PASSWORD", "second secret")
	c := Connections{
		Brokers:      "b",
		CA:           "ca.pem",
		SASL:         "plain",
		SASLUser:     "etl",
		Registry:     sandboxtest.Registry(t, "", "").URL(),
		RegistryUser: "reader",
	}
	settings, err := c.settings()
	if err != nil {
		t.Fatal(err)
	}
	var p page
	c.printKafka(&p)
	k := settings.Kafka
	hasPasswords := k.SASL.Password == "first secret" && k.SchemaRegistry.Password == "second secret"
	if k.TLS.CA.Value != "ca.pem" || !hasPasswords || strings.Contains(p.String(), "secret") {
		t.Errorf("got %+v from\n%s", k, &p)
	}
}

func TestStreamNames(t *testing.T) {
	for topic, want := range map[string]string{
		"sales": "sale", "shop.public.orders.v2": "order", "page-view-events": "page_view", "events": "event",
		"Deliveries": "delivery", "status": "status", "null": "record", "in": "record", "2026": "record", "count": "count",
	} {
		if got := streamName(topic); got != want {
			t.Errorf("%s gives %s, want %s", topic, got, want)
		}
	}
}
