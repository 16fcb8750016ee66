package propertytest

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"
)

// lettersSQL gives each dead letter the rec of its message or result.
func (r *run) lettersSQL() string {
	return fmt.Sprintf(`create table letters as
		select reason, detail,
			case
				when reason not in ('malformed', 'late') then id * %d + coalesce(partner, 0)
				when stream = 'a' then %s
				else %s
			end as rec
		from (select stream, kafka_partition, kafka_offset, reason, detail from enrichd.dead_letters) d
		left join input own on own.topic = case stream when 'a' then 'a' else '%[4]s' end
			and (own.p, own.o) = (kafka_partition, kafka_offset)
		left join (select id as partner, p, o from input where topic = '%[4]s') b
			on strpos(detail, concat('(joined with b at partition ', b.p, ', offset ', b.o, ')')) > 0`,
		idLimit, inputRec("a"), inputRec("b"), r.topicOf("b"))
}

// compare runs the oracle, and reports where the pipeline differs.
func (r *run) compare() {
	columns := []string{"topic", "p", "o", "id", "doc"}
	_, err := r.db.CopyFrom(r.t.Context(), pgx.Identifier{"input"}, columns, pgx.CopyFromRows(r.input))
	r.must(err)
	r.exec(r.oracleSQL())
	r.exec(r.lettersSQL())
	for _, o := range r.outputs {
		if o.kind == published {
			r.exec("insert into "+o.name+" select unnest($1::text[])::jsonb", r.delivered(r.topics[o.name]))
		}
	}

	r.wantNone("dead letters that SQL does not give", "select * from letters where rec not in (select rec from causes)")
	r.wantNone("missing dead letters", "select * from causes where rec not in (select rec from letters)")
	r.wantNone("repeated dead letters", "select rec from letters group by rec having count(*) > 1 or rec is null")
	// A single output need not be named.
	r.wantNone("dead letters that name the wrong cause or output", fmt.Sprintf(`
		select *, array(select c from causes c where c.rec = l.rec) from letters l
		where rec in (select rec from causes) and not exists (
			select from causes c where (c.rec, c.reason) = (l.rec, l.reason) and (%t or strpos(detail, output) > 0))`,
		len(r.outputs) == 1))
	for _, c := range r.checks {
		r.wantNone("rows of "+c.what+" that SQL does not give", fmt.Sprintf("(%s) except all (%s)", c.got, c.want))
		r.wantNone("rows missing from "+c.what, fmt.Sprintf("(%s) except all (%s)", c.want, c.got))
	}
}

func (r *run) wantNone(what, query string) {
	r.t.Helper()
	const examples = 5
	rows, _ := r.db.Query(r.t.Context(), "select left(to_json(q)::text, 400) from ("+query+") q order by 1")
	found, err := pgx.CollectRows(rows, pgx.RowTo[string])
	r.must(err)
	if len(found) > 0 {
		r.t.Errorf("%d %s:\n%s", len(found), what, strings.Join(found[:min(len(found), examples)], "\n"))
	}
}

// delivered returns a topic's messages as objects, without the repeats that are equal in all, enrichd-id included.
func (r *run) delivered(topic string) (messages []string) {
	ctx, cancel := context.WithTimeout(r.t.Context(), patience)
	defer cancel()
	ends, err := r.kafka.Admin(r.t).ListEndOffsets(ctx, topic)
	r.must(cmp.Or(err, ends.Error()))
	var unread int64
	for _, end := range ends[topic] {
		unread += end.Offset
	}
	client := r.kafka.Client(r.t, kgo.ConsumeTopics(topic))
	seen := map[string]bool{}
	for unread > 0 {
		fetches := client.PollFetches(ctx)
		r.must(fetches.Err())
		for record := range fetches.RecordsAll() {
			unread--
			id, message := r.readMessage(record)
			if !seen[id+message] {
				messages = append(messages, message)
			}
			seen[id+message] = true
		}
	}
	return messages
}

// readMessage adds the key and the headers to the value, with an underscore before their names.
func (r *run) readMessage(record *kgo.Record) (id, message string) {
	var fields map[string]json.RawMessage
	r.must(json.Unmarshal(record.Value, &fields))
	if record.Key != nil {
		fields["_key"] = json.RawMessage(mustJSON(string(record.Key)))
	}
	for _, header := range record.Headers {
		if header.Key == "enrichd-id" {
			id = string(header.Value)
		} else {
			fields["_"+header.Key] = json.RawMessage(mustJSON(string(header.Value)))
		}
	}
	return id, mustJSON(fields)
}

// effects returns the features that had one. None counts in a case that has left no row to compare.
func (r *run) effects() []string {
	hasRows := func(o *output) bool { return r.exists("table " + o.name) }
	if !slices.ContainsFunc(r.outputs, hasRows) {
		return nil
	}
	seen := slices.Clone(r.seen)
	for _, e := range r.evidence {
		if !slices.Contains(seen, e.feature) && r.exists(e.query) {
			seen = append(seen, e.feature)
		}
	}
	slices.Sort(seen)
	return slices.Compact(seen)
}

func (r *run) exists(query string) (exists bool) {
	r.t.Helper()
	r.must(r.db.QueryRow(r.t.Context(), "select exists ("+query+")").Scan(&exists))
	return exists
}
