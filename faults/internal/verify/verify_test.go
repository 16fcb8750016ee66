package verify

import (
	"reflect"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

// The pipeline of these tests doubles n, and filters zeros.
var input = [][]Message{{
	{Offset: 0, Value: []byte(`{"n": 1}`)},
	{Offset: 1, Value: []byte(`{"n": 2}`)},
	{Offset: 2, Value: []byte(`{"n": 0}`)},
	{Offset: 3, Value: []byte(`{"n"`)},
}}

const (
	letters = `
		create schema enrichd;
		create table enrichd.dead_letters (topic text, kafka_partition int, kafka_offset bigint, reason text);
		insert into enrichd.dead_letters values ('in', 0, 3, 'malformed');`
	tables = letters + `
		create table fact (p0 int, o0 bigint, doubled int);
		insert into fact values (0, 0, 2), (0, 1, 4);`
	oracle = `
		insert into dead select stream, p, o, 'malformed' from input where doc is null;
		insert into silent select stream, p, o from input where doc->>'n' = '0';
		create temp view doubled as select p, o, 2 * (doc->>'n')::int as n from input where doc->>'n' <> '0';`
)

// failures are the counts of a report that must be 0.
type failures struct{ lost, repeated, wrong, unaccounted, disordered, unsequenced int64 }

func check(t *testing.T, sql string, c Case, want failures) Report {
	t.Helper()
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, sql)
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	c.Topics = []string{"in"}
	c.Input = input
	r, err := Check(t.Context(), conn, c)
	if err != nil {
		t.Fatal(err)
	}
	sound := want == failures{}
	got := failures{r.Lost, r.Repeated, r.Wrong, r.Unaccounted, r.Disordered, r.Unsequenced}
	differs := want.lost+want.repeated+want.wrong > 0
	if got != want || r.OK() != sound || (r.Examples != nil) != differs {
		t.Errorf("want %+v, got %v", want, r)
	}
	return r
}

func TestTable(t *testing.T) {
	for name, test := range map[string]struct {
		damage string
		want   failures
	}{
		"sound": {},
		"a missing row": {
			damage: "delete from fact where o0 = 1",
			want:   failures{lost: 1, unaccounted: 1},
		},
		"a repeated row": {
			damage: "insert into fact values (0, 1, 4), (0, 1, 4)",
			want:   failures{repeated: 2},
		},
		"a wrong row": {
			damage: "update fact set doubled = 5 where o0 = 1",
			want:   failures{lost: 1, wrong: 1},
		},
		"a repeat in place of a row": {
			damage: "update fact set o0 = 0, doubled = 2",
			want:   failures{lost: 1, repeated: 1, unaccounted: 1},
		},
		"a row of a filtered record": {
			damage: "insert into fact values (0, 2, 0)",
			want:   failures{wrong: 1},
		},
		"a missing dead letter": {
			damage: "delete from enrichd.dead_letters",
			want:   failures{lost: 1, unaccounted: 1},
		},
		"a repeated dead letter": {
			damage: "insert into enrichd.dead_letters table enrichd.dead_letters",
			want:   failures{repeated: 1},
		},
		"a dead letter's wrong reason": {
			damage: "update enrichd.dead_letters set reason = 'late'",
			want:   failures{lost: 1, wrong: 1},
		},
		"a dead letter as well as a row": {
			damage: "insert into enrichd.dead_letters values ('in', 0, 1, 'rejected')",
			want:   failures{wrong: 1},
		},
		"a repeated upsert": {
			damage: "create table writes (p0, o0) as values (0, 0), (0, 1), (0, 1)",
			want:   failures{repeated: 1},
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := check(t, tables+test.damage, Case{Oracle: oracle + "create temp table expected as table doubled"}, test.want)
			if r.OK() && !reflect.DeepEqual(r, Report{Records: 4, Rows: 2, DeadLetters: 1, Filtered: 1}) {
				t.Errorf("got %v", r)
			}
		})
	}
}

func TestTopic(t *testing.T) {
	const topicOracle = oracle + `
		create temp table fact as select id, r.* from delivered, jsonb_to_record(doc) r(p0 int, o0 bigint, n int);
		create temp table expected as select 'id' || o as id, * from doubled`
	message := func(id, value string) Message { return Message{ID: id, Value: []byte(value), Idempotent: true} }
	first := message("id0", `{"p0":0,"o0":0,"n":2}`)
	second := message("id1", `{"p0":0,"o0":1,"n":4}`)
	otherValue := message("id1", `{"p0":0,"o0":1,"n":5}`)
	otherSpelling := message("id1", `{"n":4,"p0":0,"o0":1}`)
	otherID := message("id2", string(second.Value))
	unsequenced := second
	unsequenced.Idempotent = false
	elsewhere := second
	elsewhere.Partition = 1
	for name, test := range map[string]struct {
		output      []Message
		want        failures
		redelivered int64
	}{
		"equal repeats":              {[]Message{first, second, first, first}, failures{}, 2},
		"out of order":               {[]Message{second, first, second}, failures{disordered: 1}, 1},
		"in two partitions":          {[]Message{elsewhere, first}, failures{}, 0},
		"no producer ID":             {[]Message{first, unsequenced}, failures{unsequenced: 1}, 0},
		"a missing id":               {[]Message{first, first}, failures{lost: 1, unaccounted: 1}, 1},
		"a repeat of another value":  {[]Message{first, second, otherValue}, failures{wrong: 1}, 0},
		"a repeat in other spelling": {[]Message{first, second, otherSpelling}, failures{repeated: 1}, 0},
		"a repeat with another id":   {[]Message{first, second, otherID}, failures{wrong: 1}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			for i := range test.output {
				test.output[i].Offset = int64(i)
			}
			r := check(t, letters, Case{Output: test.output, Oracle: topicOracle}, test.want)
			if r.Redelivered != test.redelivered {
				t.Errorf("want %d equal repeats, got %v", test.redelivered, r)
			}
		})
	}
}

func TestReadEndsThoughAPartitionIsEmpty(t *testing.T) {
	cluster := sandboxtest.Kafka(t)
	topic := cluster.Topic(t, 3)
	headers := []kgo.RecordHeader{{Key: "enrichd-id", Value: []byte("id")}}
	cluster.Produce(t, topic,
		&kgo.Record{Partition: 0, Value: []byte("a")},
		&kgo.Record{Partition: 2, Value: []byte("b")},
		&kgo.Record{Partition: 2, Key: []byte("k"), Value: []byte("c"), Headers: headers})
	got, err := Read(t.Context(), cluster.Addrs, topic)
	slices.SortFunc(got, func(a, b Message) int { return slices.Compare(a.Value, b.Value) })
	want := []Message{
		{0, 0, "", nil, []byte("a"), true},
		{2, 0, "", nil, []byte("b"), true},
		{2, 1, "id", []byte("k"), []byte("c"), true},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}
