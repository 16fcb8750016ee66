package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

// Parts of a valid file, one line each.
const (
	nameLine    = "name: sales\n"
	streamsLine = "streams: [{name: sale, topic: sales}]\n"
	outputLine  = "output: {table: fact, columns: {id: sale.id}}\n"
	minimal     = nameLine + streamsLine + outputLine
)

const complete = `name: sales
memory: 1.5 gb
latency: 250ms
kafka:
  brokers: [a:9093, "b, [::1]:1"]
  session_timeout: 6s
  tls: false
postgres: {master: host=replica, warehouse: host=dw, max_connections: 010}
streams:
  - name: sale
    topic: shop.sales
    format: json
    envelope: none
    tombstones: skip
    start: latest
    timezone: Europe/Berlin
    times: {paid.at: epoch_ms}
lookups:
  - name: product
    table: '"Shop".products'
    key: {id: sale.product_id}
    where: is_active
    on_miss: keep
    wait: 0s
    freshness: {max_age: 1d12h, follow: none}
    tuning: {hot_bytes: 0, waiting_bytes: 1MiB, probe: range, probe_rows: 500}
filter: sale.qty > 0
output:
  table: dw.fact
  upsert_key: key
  columns:
    key: product.s_key ?? -1
    note: sale["free text"]
admin: {listen: ":80", token: 007}
`

func TestMain(m *testing.M) {
	for _, name := range []string{"KAFKA_BROKERS", "DATABASE_URL", "ENRICHD_LISTEN", "ENRICHD_TOKEN"} {
		os.Unsetenv(name)
	}
	os.Exit(m.Run())
}

func mustParse(t *testing.T, file string) *Pipeline {
	t.Helper()
	p, err := Parse("p.yaml", []byte(file))
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, file)
	}
	return p
}

// A faultCase gives the exact faults of a file, one a line, without the file's name.
type faultCase struct{ name, file, want string }

func checkFaults(t *testing.T, cases []faultCase) {
	t.Helper()
	for _, tt := range cases {
		t.Run(tt.name, func(t *testing.T) {
			p, err := Parse("p.yaml", []byte(tt.file))
			if _, ok := errors.AsType[Faults](err); !ok || p != nil {
				t.Fatalf("got %+v, %v; want faults", p, err)
			}
			if got := strings.TrimSpace(strings.ReplaceAll(err.Error(), "p.yaml:", "")); got != tt.want {
				t.Errorf("got:\n%s\nwant:\n%s", got, tt.want)
			}
		})
	}
}

func at(line, column int, value string) Text { return Text{value, Position{"p.yaml", line, column}} }

func wantEqual[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got:\n%+v\nwant:\n%+v", got, want)
	}
}

func TestOneStreamIntoATable(t *testing.T) {
	got := mustParse(t, complete)
	zone := got.Streams[0].Timezone
	want := &Pipeline{
		Name: "sales", Memory: 1536 << 20, Latency: 250 * time.Millisecond,
		Kafka: Kafka{
			Brokers:        []string{"a:9093", "b:9092", "[::1]:1"},
			Pos:            Position{"p.yaml", 5, 12},
			SessionTimeout: 6 * time.Second,
			ClientID:       "enrichd",
		},
		Postgres: Postgres{at(8, 20, "host=replica"), at(8, 45, "host=dw"), 10},
		Streams: []Stream{{
			Name:      at(10, 11, "sale"),
			Topic:     at(11, 12, "shop.sales"),
			Start:     Latest,
			Timezone:  zone,
			Times:     []TimeField{{at(17, 13, "paid.at"), at(17, 22, "epoch_ms")}},
			Format:    "json",
			KeyFormat: "auto",
			NaN:       "refuse",
			EventTime: at(10, 5, ""),
			Grace:     5 * time.Minute,
		}},
		Joins: defaultJoins(),
		Lookups: []Lookup{{
			Name: at(19, 11, "product"), Table: at(20, 12, `"Shop".products`),
			Key:   []Binding{{at(21, 11, "id"), at(21, 15, "sale.product_id")}},
			Where: at(22, 12, "is_active"), OnMiss: Keep, MaxAge: 36 * time.Hour, Follow: at(25, 41, "none"),
			Tuning: Tuning{new(int64(0)), new(int64(1 << 20)), new("range"), new(500), Position{"p.yaml", 26, 5}},
		}},
		Filter: at(27, 9, "sale.qty > 0"),
		Output: Output{Table: at(29, 10, "dw.fact"), UpsertKey: []Text{at(30, 15, "key")}, Columns: []Binding{
			{at(32, 5, "key"), at(32, 10, "product.s_key ?? -1")},
			{at(33, 5, "note"), at(33, 11, `sale["free text"]`)},
		}},
		Admin: Admin{at(34, 17, ":80"), "007"},
	}
	wantEqual(t, got, want)
	wantEqual(t, zone.String(), "Europe/Berlin")
}

func TestDefaults(t *testing.T) {
	got := mustParse(t, minimal+"lookups:\n  - {name: p, table: t, key: {id: 1}}\nkafka:\n")
	want := &Pipeline{
		Name: "sales", Memory: 256 << 20, Latency: time.Second,
		Kafka:    Kafka{Pos: Position{"p.yaml", 6, 1}, SessionTimeout: 10 * time.Second, ClientID: "enrichd"},
		Postgres: Postgres{at(1, 1, ""), at(1, 1, ""), 4},
		Streams: []Stream{{
			Name: at(2, 18, "sale"), Topic: at(2, 31, "sales"), Format: "json", Start: Earliest, Timezone: time.UTC,
			EventTime: at(2, 11, ""), Grace: 5 * time.Minute, KeyFormat: "auto", NaN: "refuse",
		}},
		Joins: defaultJoins(),
		Lookups: []Lookup{{
			Name: at(5, 12, "p"), Table: at(5, 22, "t"), Key: []Binding{{at(5, 31, "id"), at(5, 35, "1")}},
			Where: at(5, 5, ""), OnMiss: DeadLetter, MaxAge: time.Minute, Follow: at(5, 5, "none"),
			Tuning: Tuning{Pos: Position{"p.yaml", 5, 5}},
		}},
		Filter: at(1, 1, ""),
		Output: Output{Table: at(3, 17, "fact"), Columns: []Binding{{at(3, 33, "id"), at(3, 37, "sale.id")}}},
		Admin:  Admin{Listen: at(1, 1, "127.0.0.1:8080")},
	}
	wantEqual(t, got, want)
}

func TestLoad(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, content := range map[string]string{"good": minimal, "large": minimal + strings.Repeat("#\n", 1<<20)} {
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if p, err := Load("good"); err != nil || p.Output.Table.Pos.String() != "good:3:17" {
		t.Errorf("got %+v, %v", p, err)
	}
	for path, want := range map[string]string{
		"missing": "missing: cannot read the file: no such file or directory",
		".":       ".: cannot read the file: is a directory",
		"large":   "large: the file is larger than 1MiB; is it a pipeline file?",
	} {
		_, err := Load(path)
		if _, ok := errors.AsType[Faults](err); !ok || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestFaultsPrintInOrder(t *testing.T) {
	faults := Faults{{Position{"f", 10, 1}, "c"}, {Position{"f", 9, 12}, "b"}, {Position{"f", 9, 2}, "a"}}
	wantEqual(t, faults.Error(), "f:9:2: a\nf:9:12: b\nf:10:1: c")
}

func TestTheDocumentedExamplesAreValid(t *testing.T) {
	page, err := os.ReadFile(filepath.Join("..", "docs", "pipeline.md"))
	if err != nil {
		t.Fatal(err)
	}
	blocks := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(page, -1)
	if len(blocks) == 0 {
		t.Fatal("found no example")
	}
	for _, block := range blocks {
		mustParse(t, string(block[1]))
	}
}

func TestTheWidestTableFits(t *testing.T) {
	file := nameLine + streamsLine + "output:\n  table: t\n  columns:\n"
	for i := range 1600 {
		file += fmt.Sprintf("    c%d: sale.f%[1]d # a note\n", i)
	}
	if got := mustParse(t, file).Output.Columns; len(got) != 1600 || got[1599].Expr != at(1605, 12, "sale.f1599") {
		t.Errorf("got %d columns, the last is %v", len(got), got[len(got)-1])
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		minimal, complete, merged, joined, secured, "\xff\xfea\x00:\x00", "%YAML 1.2\n---\n? a\n: !!str |\n  b\n...\n",
		"name: \"\\u00e9${A:-${B:-$${}}}\"\nfilter: >-\n  a\n\tb",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Parse("p.yaml", data)
		if err == nil {
			hasOneOutput := (p.Output.Table.Value == "") != (p.Output.Topic.Value == "")
			outputIsWhole := hasOneOutput && len(p.Output.Columns) > 0
			if p.Name == "" || len(p.Streams) == 0 || !outputIsWhole {
				t.Fatalf("accepted %+v", p)
			}
			return
		}
		faults, _ := errors.AsType[Faults](err)
		if len(faults) != strings.Count(err.Error(), "\n")+1 || !slices.Equal(faults, faults.sorted()) {
			t.Fatalf("not one sorted fault a line: %q", err)
		}
	})
}
