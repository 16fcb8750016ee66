package enrich_test

import "testing"

func TestOnlyAnOutputThatUsesALeftOutValueRefusesIt(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table mirror (id int primary key, big text, n int);
		create table docs (id int primary key, doc jsonb); create table history (doc jsonb)`)
	w.produce(0,
		`{"op":"c","after":{"id":1,"big":"B","n":1}}`,
		`{"op":"u","after":{"id":1,"big":"__debezium_unavailable_value","n":2}}`,
		`{"op":"u","after":{"id":1,"big":"__debezium_unavailable_value","n":3}}`,
		`{"op":"u","after":{"id":1,"big":"__debezium_unavailable_value","n":4}}`,
		`{"op":"c","after":{"id":1,"big":"__debezium_unavailable_value","n":5}}`)
	w.runToEnd(`
streams: [{name: o, topic: $TOPIC, envelope: debezium}]
outputs:
  - {table: mirror, upsert_key: id, copy: o}
  - {table: docs, upsert_key: id, filter: "o.n in [1, 3]", columns: {id: o.id, doc: o}}
  - {table: history, filter: "o.n in [1, 4]", columns: {doc: o}}`)
	w.want("table mirror", "1|B|2")
	w.want("select doc->>'n' from docs union all select doc->>'n' from history", "1;1")
	w.want(`select kafka_offset, split_part(detail, ':', 1), detail ~ '"big".*REPLICA IDENTITY FULL'
		from enrichd.dead_letters order by 1`, "2|output docs|t;3|output history|t;4|output mirror|t")
}

func TestOnlyAnOutputThatUsesABadTimeRefusesIt(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table orders (id int); create table shipped (id int, at timestamptz)")
	w.produce(0,
		`{"id":1,"state":"shipped","at":1000}`,
		`{"id":2,"state":"open","at":"pending"}`,
		`{"id":3,"state":"shipped","at":"pending"}`)
	w.runToEnd(`
streams: [{name: o, topic: $TOPIC, times: {at: epoch_ms}}]
outputs:
  - {table: orders, copy: o}
  - {table: shipped, filter: o.state == "shipped" and o.at != nil, copy: o}`)
	w.want("select id from orders order by 1", "1;2")
	w.want("select id from shipped", "1")
	w.want("select kafka_offset, detail ~ '^output shipped: .*field at: .*pending' from enrichd.dead_letters", "2|t")
}

func TestAHistoryRefusesADeleteThatShowsOnlyItsKey(t *testing.T) {
	t.Parallel()
	const mirror = "  - {table: mirror, upsert_key: id, copy: o}\n"
	const lines = "unnest: [{name: x, of: o.l}], columns: {id: o.id, x: x}"
	tests := map[string]struct{ mirror, history, left, refused string }{
		"lines":            {mirror, lines, "1;2", "3;4"},
		"lines alone":      {"", lines, "", "3;4"},
		"computed lines":   {mirror, "unnest: [{name: x, of: 'o.l ?? []'}], columns: {x: x}", "1;2", "3;4"},
		"a column":         {mirror, "columns: {x: o.l}", "1;2", "3;4"},
		"an old column":    {mirror, "columns: {x: o._before.l}", "1;2", "3;4"},
		"the whole row":    {mirror, "columns: {x: o}", "1;2", "3;4"},
		"the key":          {mirror, "columns: {id: o.id}", "", ""},
		"no deletes":       {mirror, `filter: o._op != "d", ` + lines, "", ""},
		"no deletes alone": {"", `filter: o._op != "d", ` + lines, "", ""},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, "create table mirror (id int primary key, s text); create table history (id int, x jsonb)")
			w.producePairs(
				[2]string{`{"id":1}`, `{"op":"c","after":{"id":1,"l":[1],"s":"a"}}`},
				[2]string{`{"id":2}`, `{"op":"c","after":{"id":2,"l":[2],"s":"b"}}`},
				[2]string{`{"id":3}`, `{"op":"c","after":{"id":3,"l":null,"s":"c"}}`},
				[2]string{`{"id":1}`, `{"op":"d","before":{"id":1,"l":null,"s":null}}`},
				[2]string{`{"id":2}`, `{"op":"d","before":{"id":2,"l":"","s":""}}`},
				[2]string{`{"id":3}`, `{"op":"d","before":{"id":3,"l":null,"s":"c"}}`})
			w.runToEnd("streams: [{name: o, topic: $TOPIC, envelope: debezium}]\noutputs:\n" +
				test.mirror + "  - {table: history, " + test.history + "}")
			w.want("select id from mirror order by 1", test.left)
			w.want("select kafka_offset from enrichd.dead_letters order by 1", test.refused)
			w.want("select detail from enrichd.dead_letters where detail !~ 'REPLICA IDENTITY FULL'", "")
		})
	}
}

func TestADeleteThatIsAppendedWithUnloggedValuesGivesAWarning(t *testing.T) {
	t.Parallel()
	const history = "{table: history, copy: o}"
	tests := map[string]struct{ outputs, first, old string }{
		"a null":    {history, "c", "null"},
		"a default": {"{table: mirror, upsert_key: id, copy: o}, " + history, "u", `"new"`},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, "create table mirror (id int primary key); create table history (id int, s text)")
			w.producePairs(
				[2]string{`{"id":1}`, `{"op":"` + test.first + `","after":{"id":1,"s":"a"}}`},
				[2]string{`{"id":1}`, `{"op":"d","before":{"id":1,"s":` + test.old + `}}`})
			in := w.runToEnd("streams: [{name: o, topic: $TOPIC, envelope: debezium}]\noutputs: [" + test.outputs + "]")
			w.want("select count(*) from history", "2")
			in.awaitLog("REPLICA IDENTITY FULL")
		})
	}
}
