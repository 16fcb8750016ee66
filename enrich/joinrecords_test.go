package enrich_test

import (
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
)

func TestATopicCanBeJoinedWithItself(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 2, "")
	file := strings.ReplaceAll(w.paid("within: 1h", "memory: 8MiB"), w.topics["payments"], w.topic)
	for first := 1; first < 9000; first += 3000 {
		series := fmt.Sprintf(" from generate_series(%d, %d) i", first, first+2999)
		w.add("orders", "select i % 2, i, i - i * 7 % 4000, i, 100"+series)
		w.runToEnd(file)
	}
	w.query("insert into payments table orders")
	w.wantPaid()
}

func TestDeadLettersOfResultsKeepTheBaseMessage(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, `create table customers (id int primary key); insert into customers values (1);
		alter table fact add check (payment <> 3)`)
	order := func(id, customer int) string {
		return fmt.Sprintf(`{ "id":%d,  "customer": %d, "at": "2024-01-01T00:00:00Z", "unused": [1.0] }`, id, customer)
	}
	for i, customer := range []int{1, 9, 1} {
		w.kafka.Produce(t, w.topic, &kgo.Record{
			Key:     fmt.Append(nil, "k", i+1),
			Value:   []byte(order(i+1, customer)),
			Headers: []kgo.RecordHeader{{Key: "h", Value: []byte("v")}},
		})
	}
	file := w.paid("within: 1h", "lookups: [{name: customer, table: customers, key: {id: ord.customer}}]")
	w.runToEnd(file)
	w.add("payments", "select 0, i, least(i, 3), 0, 0 from generate_series(1, 4) i")
	w.runToEnd(file)
	w.want(pairs, "1|1;3|4")
	w.want(`select stream, kafka_offset, reason, encode(key, 'escape'), encode(value, 'escape'), headers,
			substring(detail from 'joined with.*\d')
		from enrichd.dead_letters order by kafka_offset`,
		`ord|1|no_match|k2|`+order(2, 9)+`|{"h": "v"}|joined with payment at partition 0, offset 1;`+
			`ord|2|rejected|k3|`+order(3, 1)+`|{"h": "v"}|joined with payment at partition 0, offset 2`)
}

func TestBadEventTimesAndKeysAreDeadLetters(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	const at = `"at": "2024-01-01T00:00:10Z"`
	w.produce(0, `{"id": 7, `+at+`}`, `{"id": 7}`, `{"id": 7, "at": "soon"}`, `{"id": 7, "at": 1704067200}`,
		`{"id": 7, "at": "2999-01-01T00:00:00Z"}`, `{"id": 7, "at": "infinity"}`, `{"id": [7], `+at+`}`,
		`{"id": 7, "at": "2024-01-01T00:00:09.999999Z"}`, `{"id": null, `+at+`}`, `{"id": 0, `+at+`}`)
	for i, ref := range []string{`7`, `7.0`, `"7"`, `0.7e1`, `"007"`, `null`, `-0.0`} {
		w.of("payments").produce(0, fmt.Sprintf(`{"id": %d, "ref": %s, %s}`, i, ref, at))
	}
	for range 2 {
		w.runToEnd(w.paid("within: 0s", ""))
	}
	w.want(pairs, "0|6;7|0;7|1;7|2;7|3")
	w.want(joinLetters, "ord|1|bad_value;ord|2|bad_value;ord|3|bad_value;"+
		"ord|4|bad_value;ord|5|bad_value;ord|6|bad_value;ord|7|late")
}

func TestPreviewJoinsSeveralInputs(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	yaml := w.paid("within: 1m, type: left", fmt.Sprintf("name: test\npostgres: {master: %q}", w.db))
	file, err := config.Parse("test.yaml", []byte(yaml))
	w.must(err)
	type record struct{ id, ref, minute int }
	lines := func(records ...record) io.Reader {
		const line = `{"id": %d, "ref": %d, "at": "2024-01-01T00:%02d:00Z", "pad": ""}` + "\n"
		var text strings.Builder
		for _, r := range records {
			fmt.Fprintf(&text, line, r.id, r.ref, r.minute)
		}
		return strings.NewReader(text.String())
	}
	var rows, dead strings.Builder
	pipeline := enrich.New(file, enrich.Options{Log: slog.New(slog.DiscardHandler)})
	letters, err := pipeline.Preview(t.Context(), enrich.Preview{
		Inputs: map[string]io.Reader{
			"ord":     lines(record{1, 0, 0}, record{2, 0, 30}),
			"payment": lines(record{8, 1, 1}, record{9, 2, 32}, record{10, 2, 30}),
		},
		Rows:        &rows,
		DeadLetters: &dead,
	})
	w.must(err)
	want := []string{`{"ord":1,"payment":8,"pad":""}`, `{"ord":2,"payment":null,"pad":""}`}
	if got := slices.Sorted(strings.FieldsSeq(rows.String())); !slices.Equal(got, want) {
		t.Errorf("got %s, want %s", got, want)
	}
	isLate := strings.Contains(dead.String(), `"reason":"late"`)
	isThirdPayment := strings.Contains(dead.String(), `"stream":"payment","line":3`)
	if letters != 1 || !isLate || !isThirdPayment {
		t.Errorf("%d dead letters: %s", letters, &dead)
	}
	w.want("select count(*) from pg_namespace where nspname = 'enrichd'", "0")
}
