package enrich_test

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) {
	sandboxtest.Adverse = os.Getenv("ENRICHD_TEST_ADVERSE") != ""
	sandboxtest.Main(m)
}

// patience bounds each wait, so that a hang fails the test that caused it.
const patience = time.Minute

// A world is a database and a topic of one test's own. Its methods fail that test.
type world struct {
	t     *testing.T
	kafka *sandboxtest.Cluster
	topic string
	db    string // the URL that the test itself uses

	name, master, warehouse string     // what pipelines are given when they start
	registry                string     // more keys of kafka, after a comma
	clock                   *testClock // nil gives pipelines the real one
}

func newWorld(t *testing.T, partitions int, sql string, topicConfigs ...string) *world {
	t.Helper()
	db := sandboxtest.Database(t)
	kafka := sandboxtest.Kafka(t)
	topic := kafka.Topic(t, partitions, topicConfigs...)
	w := &world{t: t, kafka: kafka, topic: topic, db: db, name: topic, master: db, warehouse: db}
	w.query(sql)
	return w
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

// wantOneFault checks that err is a single mistake in the pipeline file, whose message has the text.
func wantOneFault(t *testing.T, err error, text string) {
	t.Helper()
	faults, _ := errors.AsType[config.Faults](err)
	if len(faults) != 1 || !strings.Contains(faults[0].Message, text) {
		t.Fatalf("got %v, want one fault with %q", err, text)
	}
}

func (w *world) produce(partition int32, values ...string) {
	w.t.Helper()
	records := make([]*kgo.Record, len(values))
	for i, v := range values {
		records[i] = &kgo.Record{Partition: partition, Value: []byte(v)}
	}
	w.kafka.Produce(w.t, w.topic, records...)
}

// produceRows writes each row of a query as JSON, to the partition in its column p. No value may hold a semicolon.
func (w *world) produceRows(sql string) {
	w.t.Helper()
	var records []*kgo.Record
	for row := range strings.SplitSeq(w.query("select p, to_json(r) from ("+sql+") r"), ";") {
		p, value, _ := strings.Cut(row, "|")
		partition, err := strconv.Atoi(p)
		w.must(err)
		records = append(records, &kgo.Record{Partition: int32(partition), Value: []byte(value)})
	}
	w.kafka.Produce(w.t, w.topic, records...)
}

// deleteBefore does to partition 0 what retention would.
func (w *world) deleteBefore(offset int64) {
	w.t.Helper()
	offsets := kadm.Offsets{w.topic: {0: {Topic: w.topic, At: offset}}}
	deleted, err := w.kafka.Admin(w.t).DeleteRecords(w.t.Context(), offsets)
	w.must(cmp.Or(err, deleted.Error()))
}

// query returns rows joined by ";" and columns by "|".
func (w *world) query(sql string) string {
	w.t.Helper()
	return sandboxtest.Query(w.t, w.db, sql)
}

func (w *world) want(sql, rows string) {
	w.t.Helper()
	if got := w.query(sql); got != rows {
		w.t.Errorf("%s\n got %.2000q\nwant %.2000q", sql, got, rows)
	}
}

// wantSame compares two queries as multisets. The oracle must have rows.
func (w *world) wantSame(sql, oracle string) {
	w.t.Helper()
	w.want("select exists ("+oracle+")", "t")
	w.want(fmt.Sprintf(`with got as (%s), want as (%s)
		(select 'extra', * from (table got except all table want) d limit 5) union all
		(select 'missing', * from (table want except all table got) d limit 5)`, sql, oracle), "")
}

// await waits until a query gives the rows.
func (w *world) await(sql, rows string) {
	w.t.Helper()
	for deadline := time.Now().Add(patience); w.query(sql) != rows; time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			w.want(sql, rows)
			w.t.FailNow()
		}
	}
}

func (w *world) eventually(what string, holds func() bool) {
	w.t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			w.t.Fatal("gave up waiting until", what)
		}
	}
}

// An instance is a running pipeline. It is stopped when the test ends.
type instance struct {
	*enrich.Pipeline
	w      *world
	log    sandboxtest.Log
	addr   func() string
	cancel context.CancelFunc
	done   chan struct{}
	err    error
}

// parse reads a pipeline file to which it adds name, kafka, postgres and admin. In it $TOPIC is the world's topic.
func (w *world) parse(yaml string) *config.Pipeline {
	w.t.Helper()
	yaml = strings.ReplaceAll(yaml, "$TOPIC", w.topic)
	brokers := strings.Join(w.kafka.Addrs, ",")
	file, err := config.Parse("test.yaml", fmt.Appendf(nil, `%s
name: %q
kafka: {brokers: %q, session_timeout: 3s%s}
postgres: {master: %q, warehouse: %q}
admin: {listen: "127.0.0.1:0", token: ""}
`, yaml, w.name, brokers, w.registry, w.master, w.warehouse))
	w.must(err)
	return file
}

// pipeline returns one that is not running, and logs to the test's output.
func (w *world) pipeline(yaml string) *enrich.Pipeline {
	w.t.Helper()
	return enrich.New(w.parse(yaml), enrich.Options{Log: slog.New(slog.NewTextHandler(w.t.Output(), nil))})
}

// setUpFollow runs the SQL that the pipeline's lookups need to follow their tables.
func (w *world) setUpFollow(yaml string) {
	w.t.Helper()
	owner := *w
	owner.master = w.db
	sql, err := owner.pipeline(yaml).FollowSQL(w.t.Context())
	w.must(err)
	w.query(sql)
}

// launch runs a pipeline in the background.
func (w *world) launch(yaml string, options enrich.Options) *instance {
	w.t.Helper()
	file := w.parse(yaml)
	ctx, cancel := context.WithCancel(w.t.Context())
	addr := make(chan string, 1)
	in := &instance{
		w:      w,
		addr:   sync.OnceValue(func() string { return <-addr }),
		cancel: cancel,
		done:   make(chan struct{}),
	}
	options.Log = slog.New(slog.NewTextHandler(io.MultiWriter(&in.log, w.t.Output()), nil))
	options.Listening = func(a string) { addr <- a }
	in.Pipeline = enrich.New(file, options)
	if w.clock != nil {
		in.SetClock(w.clock)
	}
	go func() {
		in.err = in.Run(ctx)
		close(addr)
		close(in.done)
	}()
	clock := w.clock
	w.t.Cleanup(func() { in.awaitEnd(clock) })
	return in
}

// awaitEnd waits for a pipeline that has been told to stop. A test that has failed may have left a write blocked, and
// the stop gives up on that only when its time limit has passed on the pipeline's clock.
func (in *instance) awaitEnd(clock *testClock) {
	for {
		select {
		case <-in.done:
			return
		case <-time.After(time.Second):
			if clock != nil && in.w.t.Failed() {
				clock.Advance(time.Minute)
			}
		}
	}
}

// start returns once the pipeline is consuming.
func (w *world) start(yaml string) *instance {
	w.t.Helper()
	in := w.launch(yaml, enrich.Options{})
	w.eventually("the pipeline is ready", func() bool {
		select {
		case <-in.done:
			w.t.Fatal("the pipeline has ended:", in.err)
		default:
		}
		return in.Progress().Ready
	})
	return in
}

// runToEnd returns once all that the topic holds is committed.
func (w *world) runToEnd(yaml string) *instance {
	w.t.Helper()
	in := w.launch(yaml, enrich.Options{UntilEnd: true})
	w.must(in.wait())
	return in
}

// wait returns what Run returns.
func (in *instance) wait() error {
	in.w.t.Helper()
	select {
	case <-in.done:
	case <-time.After(patience):
		in.w.t.Fatal("the pipeline does not end")
	}
	return in.err
}

func (in *instance) stop() {
	in.w.t.Helper()
	in.cancel()
	in.w.must(in.wait())
}

func (in *instance) awaitLog(text string) {
	in.w.t.Helper()
	in.w.eventually("the log has "+text, func() bool { return strings.Contains(in.log.String(), text) })
}

func (in *instance) get(path string) (code int, body string) {
	in.w.t.Helper()
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}
	reply, err := client.Get("http://" + in.addr() + path)
	in.w.must(err)
	defer reply.Body.Close()
	data, err := io.ReadAll(reply.Body)
	in.w.must(err)
	return reply.StatusCode, string(data)
}

// call sends a request to the API, and returns the reply's status and body with a space between.
func (in *instance) call(method, path, body string) string {
	in.w.t.Helper()
	request, err := http.NewRequest(method, "http://"+in.addr()+"/api/v1"+path, strings.NewReader(body))
	in.w.must(err)
	request.Close = true
	reply, err := http.DefaultClient.Do(request)
	in.w.must(err)
	defer reply.Body.Close()
	data, err := io.ReadAll(reply.Body)
	in.w.must(err)
	return fmt.Sprint(reply.StatusCode, " ", strings.TrimSpace(string(data)))
}

func (in *instance) status() (shown status.Status) {
	in.w.t.Helper()
	_, body := in.get("/api/v1/status")
	in.w.must(json.Unmarshal([]byte(body), &shown))
	return shown
}

// wantReplay replays the dead letters that a query chooses, and checks the counts in the reply.
func (in *instance) wantReplay(query string, replayed, skipped int) {
	in.w.t.Helper()
	want := fmt.Sprintf(`200 {"replayed":%d,"skipped":%d}`, replayed, skipped)
	if got := in.call("POST", "/dead-letters/replay", query); got != want {
		in.w.t.Errorf("got %s, want %s", got, want)
	}
}
