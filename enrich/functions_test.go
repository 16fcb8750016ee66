package enrich_test

import (
	"strings"
	"testing"
)

func TestCoalescePassesAMastersColumnOn(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table master (id int primary key, a int[], b int[], doc json);
		insert into master values (1, null, '[5:6]={1,2}', '{"a":  1, "a": 2}'), (2, '[0:0]={7}', '{}', '"x"');
		create table fact (id int, list int[], doc json)`)
	w.produce(0, `{"id": 1}`, `{"id": 2}`)
	w.runToEnd(`
streams: [{name: concat, topic: $TOPIC}]
lookups: [{name: md5, table: master, key: {id: concat.id}}]
output:
  table: fact
  columns: {id: concat.id, list: 'coalesce(md5.a, md5.b)', doc: 'coalesce(concat.doc, md5.doc)'}`)
	w.wantSame("select id, list::text, doc::text from fact", "select id, coalesce(a, b)::text, doc::text from master")
}

func TestASecretIsNeitherShownNorStored(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	const hashOf7 = "b6301ba25daa011301be3d5f4bea77b13040a81e35b14c804e99abf07481bf7e"
	w.produce(0, `{"id": 1, "mail": "7"}`, `{"id": 2, "mail": "many"}`)
	w.of("payments").produce(0, `{"id": 11, "ref": "`+hashOf7+`"}`)
	in := w.start(w.joinedOn(`ref: 'hmacSha256(int(ord.mail), "hush-hush")'`))
	w.await(pairs, "1|11")
	w.await("select detail ~ 'hmacSha256' from enrichd.dead_letters", "t")
	_, shown := in.get("/api/v1/status")
	in.stop()

	for table := range strings.SplitSeq(w.query("select tablename from pg_tables where schemaname = 'enrichd'"), ";") {
		shown += w.query("set bytea_output = escape; table enrichd." + table)
	}
	if strings.Contains(shown, "hush") || !strings.Contains(shown, "co_partitioned") {
		t.Errorf("want a fingerprint without the secret, got %s", shown)
	}
}
