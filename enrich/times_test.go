package enrich_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestTimesWithOneReadingLoadAsPostgreSQLReadsThem(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `
		create table sent as select 0 p, t, n from unnest(array[
			'2026/07/04 10:20:30', '2026-7-4 9:05', '4 Jul 2026 11:20 PM', 'July 4, 2026', 'Sat, 04 Jul 2026 23:20:30 -0100',
			'2026-07-04 10:20:30 Asia/Tokyo', 'Sat Jul  4 10:20:30 EDT 2026', '2026-07-04+09:00',
			'04/07/2026', '24/07/2026', '04-JUL-26', '2026-07-04 10:20 IST', 'Sun, 04 Jul 2026']) with ordinality u(t, n);
		create table fact (n int, at timestamptz)`)
	w.produceRows("select * from sent order by n")
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, timezone: Europe/Berlin}]
output: {table: fact, columns: {n: e.n, at: e.t}}`)
	w.wantSame("select n, at from fact", `select n::int,
		case when n <= 4 then t::timestamp at time zone 'Europe/Berlin' else t::timestamptz end from sent where n <= 8`)
	w.want("select count(*) from enrichd.dead_letters where reason = 'bad_value' and detail like '%`times`%'", "5")
}

func TestWallClockNumbersAndAbbreviationsGoByTheStreamsZone(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `
		create table source (n int, due timestamp, opens time);
		insert into source values (1, '2026-07-01 12:00', '09:05:00.25'), (2, '2026-03-08 02:30', '24:00'),
			(3, '1969-12-31 23:59:59.5', '00:00'), (4, 'infinity', null);
		create table fact (like source, at timestamptz, dues timestamptz[], logged timestamptz, closes time)`)
	w.produceRows(`select 0 p, n, due, array[due, null] dues, opens, '2026-07-01 12:00 CDT' logged, '5:30 PM' closes
		from (select n, (extract(epoch from opens) * 1e6)::bigint opens,
			case when isfinite(due) then (extract(epoch from due) * 1e6)::bigint else 9223372036825200000 end due
		from source) numbers`)
	w.runToEnd(`
streams:
  - name: e
    topic: $TOPIC
    timezone: America/Chicago
    times: {due: local_us, dues: local_us, opens: local_us, logged: "%F %R %Z"}
output:
  table: fact
  columns: {n: e.n, due: e.due, opens: e.opens, at: e.due, dues: e.dues, logged: e.logged, closes: e.closes}`)
	w.wantSame("table fact", `select source.*, at, array[at, null], timestamptz '2026-07-01 17:00Z', time '17:30'
		from source, timezone('America/Chicago', due) at`)
}

func TestJoinedStreamsKeepTheirZones(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `
		create table shifts (starts timestamptz primary key, name text);
		insert into shifts values ('2026-01-10 12:00+09', 'right'), ('2026-01-10 12:00Z', 'wrong');
		create table rates (id int, since timestamptz, until timestamptz, name text, primary key (id, since));
		insert into rates values (1, '-infinity', '2026-01-10 06:00Z', 'right'), (1, '2026-01-10 06:00Z', null, 'wrong');
		create table fact (earliest timestamptz, two timestamptz[], texts jsonb, same bool, shift text, rate text)`)
	w.produce(0, `{"id": 1, "early": "2026-01-10 08:00", "noon": "2026-01-10 12:00"}`)
	w.runToEnd(`
streams:
  - {name: utc, topic: $TOPIC}
  - {name: tokyo, topic: $TOPIC, timezone: Asia/Tokyo, join: {key: {id: utc.id}, within: 1m}}
lookups:
  - {name: shift, table: shifts, key: {starts: 'utc.id > 0 ? tokyo.noon : nil'}}
  - name: rate
    table: rates
    key: {id: utc.id}
    as_of: {time: 'min(utc.early, tokyo.noon)', from: since, to: until}
output:
  table: fact
  columns:
    earliest: min(utc.early, tokyo.noon)
    two: '[utc.noon, tokyo.noon]'
    texts: '[utc.noon, tokyo.noon]'
    same: utc.noon in [tokyo.noon]
    shift: shift.name
    rate: rate.name`)
	w.wantSame("table fact", `select tokyo, array['2026-01-10 12:00Z', tokyo],
		jsonb '["2026-01-10 12:00", "2026-01-10 12:00"]', false, 'right', 'right'
		from (values (timestamptz '2026-01-10 12:00+09')) v(tokyo)`)
}

func TestAColumnThatArrivesAsTextIsNotComputedWithUnwarned(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `
		create type size as enum ('small', 'large');
		create table jobs (id int primary key, took interval, opens time, size size, name text);
		create table fact (x text)`)
	for expression, want := range map[string]string{
		`j.took > "9 days"`:        "orders j.took as text",
		`j.took in ["24 hours"]`:   "compares j.took as text",
		`j.opens == "10:20"`:       "compares j.opens as text",
		`j.opens + j.name`:         "concatenates j.opens as text",
		`max(j.size, "large")`:     "orders j.size as text",
		`j.size == "small"`:        "",
		`j.opens < "10:20"`:        "",
		`j.took != nil`:            "",
		`string(j.size) < j.name`:  "",
		`"it took " + j.took + ""`: "",
	} {
		warnings, err := w.pipeline(`
streams: [{name: e, topic: $TOPIC}]
lookups: [{name: j, table: jobs, key: {id: e.id}}]
output: {table: fact, columns: {x: '` + expression + `'}}`).Check(t.Context())
		w.must(err)
		got := fmt.Sprint(warnings)
		if !strings.Contains(got, want) || strings.Contains(got, " as text") != (want != "") {
			t.Errorf("%s: got %s, want %q", expression, got, want)
		}
	}
}
