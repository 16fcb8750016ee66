package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

type withServers struct{ m *testing.M }

func (w withServers) Run() int { return sandboxtest.Run(w.m) }

func TestMain(m *testing.M) { testscript.Main(withServers{m}, map[string]func(){"enrichd": main}) }

// TestScripts runs testdata/*.txtar. Each script starts with the files of examples/sales, a
// database that holds its schema, and an empty $TOPIC. $REFUSING_URL is a database that is down.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata", RequireExplicitExec: true, Deadline: time.Now().Add(5 * time.Minute),
		Setup: func(env *testscript.Env) error {
			t := env.T().(testing.TB)
			env.Values[testKey{}] = t
			schema, err := os.ReadFile("../../examples/sales/schema.sql")
			if err != nil {
				return err
			}
			db := sandboxtest.Database(t)
			kafka := sandboxtest.Kafka(t)
			sandboxtest.Exec(t, db, string(schema))
			proxy, refusing := sandboxtest.Proxy(t, db)
			proxy.Refuse()
			u, err := url.Parse(db)
			if err != nil {
				return err
			}
			password, _ := u.User.Password()
			env.Vars = append(env.Vars,
				"DATABASE_URL="+db,
				"REFUSING_URL="+refusing,
				"PASSWORD="+password,
				"DATABASE_ADDR="+u.Host,
				"KAFKA_BROKERS="+strings.Join(kafka.Addrs, ","),
				"TOPIC="+kafka.Topic(t, 1),
				"ENRICHD_LISTEN=127.0.0.1:0",
				// The demo's PostgreSQL may be cached, and may run as another user.
				"HOME="+os.Getenv("HOME"),
				"TMPDIR="+os.TempDir(),
			)
			return os.CopyFS(env.WorkDir, os.DirFS("../../examples/sales"))
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": exits, "jsonlines": jsonLines, "resave": resave,
			// sql QUERY prints the rows, joined by ";" and "|".
			"sql": func(ts *testscript.TestScript, _ bool, args []string) {
				fmt.Fprintln(ts.Stdout(), query(ts, args[0]))
			},
			// await QUERY waits until that is true.
			"await": func(ts *testscript.TestScript, _ bool, args []string) {
				for deadline := time.Now().Add(time.Minute); query(ts, args[0]) != "t"; time.Sleep(50 * time.Millisecond) {
					if time.Now().After(deadline) {
						ts.Fatalf("gave up waiting")
					}
				}
			},
			// produce FILE writes each line to $TOPIC.
			"produce": func(ts *testscript.TestScript, _ bool, args []string) {
				var records []*kgo.Record
				for line := range strings.Lines(ts.ReadFile(args[0])) {
					records = append(records, kgo.StringRecord(strings.TrimSpace(line)))
				}
				t := testOf(ts)
				sandboxtest.Kafka(t).Produce(t, ts.Getenv("TOPIC"), records...)
			},
			// replace FILE OLD NEW edits a file.
			"replace": func(ts *testscript.TestScript, _ bool, args []string) {
				text := ts.ReadFile(args[0])
				if !strings.Contains(text, args[1]) {
					ts.Fatalf("%s has no %q", args[0], args[1])
				}
				ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(strings.ReplaceAll(text, args[1], args[2])), 0o600))
			},
		},
	})
}

type testKey struct{}

func testOf(ts *testscript.TestScript) testing.TB { return ts.Value(testKey{}).(testing.TB) }

func query(ts *testscript.TestScript, sql string) string {
	return sandboxtest.Query(testOf(ts), ts.Getenv("DATABASE_URL"), sql)
}

// exits CODE PROGRAM ARG... is exec for a given exit code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

// jsonlines FILE checks that there are lines, and that each is a JSON object.
func jsonLines(ts *testscript.TestScript, _ bool, args []string) {
	for line := range strings.SplitSeq(strings.TrimSuffix(ts.ReadFile(args[0]), "\n"), "\n") {
		ts.Check(json.Unmarshal([]byte(line), &map[string]any{}))
	}
}

// resave FORM FILE COPY writes a file as Windows programs do: with CRLF, as utf8 with a byte order mark,
// utf16 or cp1252.
func resave(ts *testscript.TestScript, _ bool, args []string) {
	encoding := unicode.UTF8BOM
	switch args[0] {
	case "utf16":
		encoding = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case "cp1252":
		encoding = charmap.Windows1252
	}
	text, err := encoding.NewEncoder().String(strings.ReplaceAll(ts.ReadFile(args[1]), "\n", "\r\n"))
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs(args[2]), []byte(text), 0o600))
}
