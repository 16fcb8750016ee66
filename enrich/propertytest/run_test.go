package propertytest

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/goccy/go-yaml"
	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// A run is a drawing at work, with a database and topics of its own. Its methods fail the test.
type run struct {
	*drawing
	t        *testing.T
	kafka    *sandboxtest.Cluster
	producer *kgo.Client
	topics   map[string]string // by the name of a stream or an output
	url      string
	db       *pgx.Conn
	proxy    *sandbox.Proxy // between the pipeline and the database
	spillDir string
	yaml     string
	log      sandboxtest.Log
	seen     []string // the features whose effect the run itself has seen
	input    [][]any  // the rows of the table input
}

func newRun(t *testing.T, d *drawing) *run {
	r := &run{drawing: d, t: t, kafka: sandboxtest.Kafka(t), url: sandboxtest.Database(t), topics: map[string]string{}}
	r.producer = r.kafka.Client(t, kgo.ProducerLinger(0))
	r.spillDir = filepath.Join(t.TempDir(), "spill")
	var err error
	r.db, err = sandboxtest.Connect(t.Context(), r.url)
	r.must(err)
	t.Cleanup(func() { _ = r.db.Close(context.Background()) })

	for _, stream := range d.file["streams"].([]object) {
		stream["topic"] = r.topic(d.topicOf(stream["name"].(string)))
	}
	for _, o := range d.outputs {
		if o.kind == published {
			o.file["topic"] = r.topic(o.name)
		}
	}
	if d.joined {
		d.file["joins"].(object)["spill_dir"] = r.spillDir
	}
	var proxied string
	r.proxy, proxied = sandboxtest.Proxy(t, r.url)
	d.file["name"] = r.topics["a"]
	d.file["kafka"] = object{"brokers": strings.Join(r.kafka.Addrs, ","), "session_timeout": "2s"}
	d.file["postgres"] = object{"master": proxied}
	d.file["admin"] = object{"listen": "none"}
	text, err := yaml.Marshal(d.file)
	r.must(err)
	r.yaml = string(text)
	return r
}

// topic returns that of a stream or an output, which it makes when it is first asked.
func (r *run) topic(name string) string {
	if r.topics[name] == "" {
		r.topics[name] = r.kafka.Topic(r.t, partitions)
	}
	return r.topics[name]
}

func (r *run) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *run) exec(sql string, args ...any) {
	r.t.Helper()
	_, err := r.db.Exec(r.t.Context(), sql, args...)
	r.must(err)
}

// play feeds the messages in portions, and interrupts the pipeline while it works on them.
func (r *run) play() {
	const interruptions = 3
	r.exec(r.tablesSQL())
	portions := r.drawPortions(2*interruptions + 1)
	p := r.start(false)
	for i := range interruptions {
		// A commit shows that the pipeline is at work, after a start or after the last interruption.
		before := r.committed()
		r.feed(portions[2*i])
		p.await("a commit", func() bool { return r.committed() > before })
		p = r.interrupt(p, portions[2*i+1])
	}
	r.feed(portions[2*interruptions])
	p.stop()
	r.start(true).wait()
	if _, err := os.Stat(r.spillDir); err == nil { // it is made when it is needed
		r.seen = append(r.seen, "spill")
	}
}

// drawPortions cuts the messages at random points.
func (r *run) drawPortions(count int) (portions [][]message) {
	cuts := r.rng.Perm(len(r.messages) - 1)[:count-1]
	slices.Sort(cuts)
	from := 0
	for _, last := range cuts {
		portions = append(portions, r.messages[from:last+1])
		from = last + 1
	}
	return append(portions, r.messages[from:])
}

// interrupt strikes while some messages are on their way. It returns the process that goes on.
func (r *run) interrupt(p *process, messages []message) *process {
	kind := pick(r.drawing, "stop", "stop", "kill", "lost reply", "cut connections")
	delay := time.Duration(r.rng.IntN(30_000)) * time.Microsecond
	if r.excluded.MatchString(kind) {
		r.feed(messages)
		return p
	}
	r.seen = append(r.seen, kind)
	fmt.Fprintf(&r.log, "--- %s, at the records %d to %d\n", kind, messages[0].id, messages[len(messages)-1].id)
	if kind == "lost reply" {
		fault := r.proxy.DropReply("select enrichd.advance(")
		r.feed(messages)
		p.await("a lost reply", fault.Fired)
		return p
	}
	r.feed(messages)
	time.Sleep(delay) // any instant will do
	switch kind {
	case "stop":
		p.stop()
	case "kill":
		p.kill()
	default:
		r.proxy.Cut()
		return p
	}
	return r.start(false)
}

// feed sends messages to their topics, and notes them for the oracle.
func (r *run) feed(messages []message) {
	var records []*kgo.Record
	for _, m := range messages {
		records = append(records, &kgo.Record{
			Topic:     r.topics[m.topic],
			Partition: int32(m.partition),
			Value:     []byte(m.value),
		})
	}
	r.must(r.producer.ProduceSync(r.t.Context(), records...).FirstErr())
	for i, m := range messages {
		var doc any
		if json.Valid([]byte(m.value)) {
			doc = m.value
		}
		r.input = append(r.input, []any{m.topic, m.partition, records[i].Offset, m.id, doc})
	}
}

// committed returns how many records the checkpoints cover.
func (r *run) committed() (records int) {
	var started bool
	r.must(r.db.QueryRow(r.t.Context(), "select to_regclass('enrichd.checkpoints') is not null").Scan(&started))
	if started {
		const sum = "select coalesce(sum(next_offset), 0) from enrichd.checkpoints"
		r.must(r.db.QueryRow(r.t.Context(), sum).Scan(&records))
	}
	return records
}
