package enrich_test

import "testing"

// A stream join does not keep its records' messages, so the commit of a dead letter or a waiting record fetches them
// again. In these tests retention deletes some while their records are in the join's state.

// letterMessages gives for the order and the payment of each dead letter its offset, and the id in its message.
const letterMessages = `
	select kafka_offset, convert_from(value, 'utf8')::json ->> 'id',
		joined -> 0 ->> 'offset', convert_from(decode(joined -> 0 ->> 'value', 'base64'), 'utf8')::json ->> 'id'
	from enrichd.dead_letters order by 1, 3`

func TestADeadLetterOfAResultOutlivesItsMessages(t *testing.T) {
	t.Parallel()
	for reason, c := range map[string]struct{ cause, fix string }{
		"no_match": {cause: "delete from items", fix: "insert into items values (0)"},
		"rejected": {cause: "alter table fact add constraint no check (false)", fix: "alter table fact drop constraint no"},
	} {
		t.Run(reason, func(t *testing.T) {
			t.Parallel()
			w := newTrade(t, 1, "create table items (id int primary key); insert into items values (0);"+c.cause)
			file := w.paid("within: 1h", "lookups: [{name: item, table: items, key: {id: ord.ref}}]")
			in := w.start(file)
			w.add("orders", "select 0, 1, 0, 0, 0 from generate_series(1, 3)")
			w.add("payments", "values (0, 20, 2, 0, 0), (0, 21, 2, 0, 0)")
			w.await(sumOfOffsets, "5")
			w.of("orders").deleteBefore(2)
			w.of("payments").deleteBefore(1)

			// Each of these has several results, so one commit needs both messages that are gone and ones that are left.
			w.one("payments", 10, 1, 0)
			w.one("orders", 2, 0, 0)
			const ordersGone = "0|NULL|2|10;1|NULL|2|10"
			const paymentGone = "3|2|0|NULL"
			const all = ordersGone + ";2|1|2|10;" + paymentGone + ";3|2|1|21"
			w.await(letterMessages, all)
			w.want(`select distinct reason, stream, topic, kafka_partition, joined -> 0 ->> 'stream',
				joined -> 0 ->> 'topic', joined -> 0 ->> 'partition' from enrichd.dead_letters`,
				w.withTopics(reason+"|ord|$orders|0|payment|$payments|0"))
			w.want("select key, kafka_timestamp, headers from enrichd.dead_letters where kafka_offset = 0", "NULL|NULL|{}")

			// Once the windows have closed, the join can start again without the deleted records.
			w.one("orders", 3, 0, 864000)
			w.one("payments", 40, 4, 864000)
			w.await(sumOfOffsets, "9")
			in.stop()
			w.runToEnd(file)
			w.want(letterMessages, all)

			w.query(c.fix)
			in = w.start(file)
			in.wantReplay("", 3, 2) // one without its order is skipped
			w.await(countWaiting, "0")
			in.stop()
			w.want(pairs, "1|10;2|21")
			w.want(letterMessages, ordersGone+";"+paymentGone)
			w.want("select kafka_offset, reason from enrichd.dead_letters where detail ~ 'of payment was no longer in'",
				"3|malformed")
		})
	}
}

func TestAWaitingResultWithoutItsMessageEndsAsADeadLetter(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "create table items (id int primary key)")
	in := w.start(w.paid("within: 1h", "lookups: [{name: item, table: items, key: {id: ord.ref}, wait: 1h}]"))
	w.one("orders", 1, 0, 0)
	w.await(sumOfOffsets, "1")
	w.of("orders").deleteBefore(1)
	w.one("payments", 10, 1, 0)
	w.await(countWaiting, "1")

	w.query("insert into items values (0)")
	w.await(countWaiting, "0")
	in.stop()
	w.want(pairs, "")
	w.want(letterMessages, "0|NULL|0|10")
	w.want("select reason, detail ~ 'of ord was no longer in its topic' from enrichd.dead_letters", "malformed|t")
}
