package enrich_test

import (
	"fmt"
	"strings"
	"testing"
)

// A record that comes back from enrichd.waiting must not be given its old answer by a cache, and must not cost the
// other keys their places there. To see whether a key is probed again, these tests change its row once it is cached:
// max_age is long, so only a probe can show the change.

const twoMasters = `
	create table items (id text primary key, label text); insert into items values ('hot', 'cached'), ('cold', 'cold');
	create table shops (like items including all); insert into shops table items;
	create table fact (id int, item text not null, shop text)`

// twoLookups takes further keys of the lookup item. Range probes would also read the rows next to a key.
func twoLookups(item string) string {
	const cached = "freshness: {max_age: 1h}, tuning: {hot_bytes: 1MiB, probe: keys}"
	return fmt.Sprintf(`
streams: [{name: sale, topic: $TOPIC}]
lookups:
  - {name: shop, table: shops, key: {id: sale.shop}, %[1]s}
  - {name: item, table: items, key: {id: sale.item}, %[1]s, %[2]s}
output: {table: fact, columns: {id: sale.id, item: item.label, shop: shop.label}}`, cached, item)
}

func saleAt(id int, item, shop string) string {
	return fmt.Sprintf(`{"id": %d, "item": %q, "shop": %q}`, id, item, shop)
}

// cacheHotKeys has both lookups cache the key hot, and then changes its rows.
func (w *world) cacheHotKeys() {
	w.t.Helper()
	w.wantHotKeysCached()
	w.query("update items set label = 'probed again' where id = 'hot'")
	w.query("update shops set label = 'probed again' where id = 'hot'")
	w.wantHotKeysCached()
}

func (w *world) wantHotKeysCached() {
	w.t.Helper()
	w.produce(0, saleAt(0, "hot", "hot"))
	w.await("select count(*) from fact where id = 0", "1")
	w.want("delete from fact where id = 0 returning item, shop", "cached|cached")
}

func TestAWaitingRecordWithALongKeyLeavesTheCachesAlone(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, twoMasters)
	w.start(twoLookups("wait: 1h"))
	w.cacheHotKeys()

	// The key is too long for the index of enrichd.waiting, so each round runs the record again and stores it anew.
	longKey := strings.Repeat("k", 2100)
	w.produce(0, saleAt(1, longKey, "cold"))
	w.await(countWaiting, "1")
	for range 2 {
		id := w.query("select id from enrichd.waiting")
		w.await("select id > "+id+" from enrichd.waiting", "t")
		w.wantHotKeysCached()
	}

	w.query("insert into items values ('" + longKey + "', 'long')")
	w.await("table fact", "1|long|cold")
	w.want(countWaiting, "0")
	w.wantHotKeysCached()
}

func TestAReplayProbesOnlyItsOwnKeysAgain(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, twoMasters+"; insert into items values ('unlabelled', null)")
	in := w.start(twoLookups(""))
	w.cacheHotKeys()
	sell := func(firstID int) {
		w.produce(0,
			saleAt(firstID, "new", "cold"),
			saleAt(firstID+1, "cold", "new"),
			saleAt(firstID+2, "unlabelled", "cold"))
	}
	sell(1)
	w.await(countLetters, "3")

	w.query(`insert into items values ('new', 'added'); insert into shops values ('new', 'added');
		update items set label = 'fixed' where id = 'unlabelled'`)
	sell(4)
	w.await(countLetters, "6") // so the two misses and the row without a label are still cached

	in.wantReplay("", 6, 0)
	w.await(countWaiting, "0")
	w.want("table fact order by id", "1|added|cold;2|cold|added;3|fixed|cold;4|added|cold;5|cold|added;6|fixed|cold")
	w.want(countLetters, "0")
	w.wantHotKeysCached()
}
