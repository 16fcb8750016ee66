package starter

import (
	"fmt"
	"log/slog"
	"regexp"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

// A rig is a database and a topic whose stream is called sale.
type rig struct {
	t *testing.T
	Request
	db    string
	draft Draft
}

func newRig(t *testing.T, sql string) *rig {
	t.Parallel()
	cluster := sandboxtest.Kafka(t)
	r := &rig{t: t, db: sandboxtest.Database(t)}
	r.Request = Request{Topic: cluster.Topic(t, 1) + ".sales", Output: "fact", Sample: 200}
	r.Brokers = strings.Join(cluster.Addrs, ",")
	r.Database = r.db
	if _, err := cluster.Admin(t).CreateTopic(t.Context(), 1, 1, nil, r.Topic); err != nil {
		t.Fatal(err)
	}
	sandboxtest.Exec(t, r.db, sql)
	return r
}

func (r *rig) produce(values ...string) {
	var records []*kgo.Record
	for _, v := range values {
		records = append(records, kgo.StringRecord(v))
	}
	r.send(records...)
}

func (r *rig) send(records ...*kgo.Record) { sandboxtest.Kafka(r.t).Produce(r.t, r.Topic, records...) }

// produceRows writes the rows of a query as JSON, and keeps them in the table sent for the oracle.
func (r *rig) produceRows(query string) {
	sandboxtest.Exec(r.t, r.db, "create table sent as "+query)
	r.produce(strings.Split(r.query("select row_to_json(sent) from sent"), ";")...)
}

func (r *rig) query(sql string) string { return sandboxtest.Query(r.t, r.db, sql) }

// write drafts the pipeline, which must have each of the patterns, and as many TODOs as they name.
func (r *rig) write(masters []string, patterns ...string) {
	r.t.Helper()
	var err error
	r.Masters = masters
	if r.draft, err = Write(r.t.Context(), r.Request, slog.New(slog.DiscardHandler)); err != nil {
		r.t.Fatal(err)
	}
	r.t.Log("\n" + r.draft.Text)
	todos := 1 // for the password
	for _, pattern := range patterns {
		todos += strings.Count(pattern, "TODO")
		if !regexp.MustCompile("(?m)" + pattern).MatchString(r.draft.Text) {
			r.t.Errorf("the draft lacks %s", pattern)
		}
	}
	if len(r.draft.Todos) != todos {
		r.t.Errorf("got the TODOs %q, want %d", r.draft.Todos, todos)
	}
}

func (r *rig) pipeline() *enrich.Pipeline {
	r.t.Helper()
	c, err := config.Parse("draft.yaml", []byte(r.draft.Text))
	if err != nil {
		r.t.Fatal(err)
	}
	c.Postgres.Master.Value = r.db // with the password, which the draft leaves out
	c.Postgres.Warehouse.Value = r.db
	c.Admin.Listen.Value = "none"
	return enrich.New(c, enrich.Options{Log: slog.New(slog.DiscardHandler), UntilEnd: true})
}

// check requires a fault with this text, or none.
func (r *rig) check(fault string) {
	r.t.Helper()
	_, err := r.pipeline().Check(r.t.Context())
	if (err == nil) != (fault == "") || !strings.Contains(fmt.Sprint(err), fault) {
		r.t.Errorf("check gives %v, want %q", err, fault)
	}
}

// loads runs the draft, after which two queries must give the same rows.
func (r *rig) loads(gotSQL, wantSQL string) {
	r.t.Helper()
	if err := r.pipeline().Run(r.t.Context()); err != nil {
		r.t.Fatal(err)
	}
	got := r.query(gotSQL)
	want := r.query(wantSQL)
	if got != want || got == "" {
		letters := r.query("select detail from enrichd.dead_letters limit 3")
		r.t.Errorf("loaded\n%s\nwant\n%s\ndead letters: %s", got, want, letters)
	}
}

// createProposed runs the SQL in the draft's comments.
func (r *rig) createProposed() {
	sql := regexp.MustCompile(`(?ms)^  #   CREATE .*^  #   \);`).FindString(r.draft.Text)
	sandboxtest.Exec(r.t, r.db, regexp.MustCompile(`(?m)^  #`).ReplaceAllString(sql, ""))
}
