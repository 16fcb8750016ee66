//go:build linux

package main

import (
	"embed"
	"fmt"
	"math/rand/v2"
	"strings"
)

//go:embed workloads
var workloadFiles embed.FS

// A workload is a pipeline with its tables, its input and the SQL that says what must come of that.
type workload struct {
	name    string
	parts   []string // each may have a .yaml, a .sql and an .oracle.sql in the folder workloads
	streams int
	record  func(rng *rand.Rand, stream, tick int) (partition int, value string)

	products func(tick int) int // how many there are by then; nil without a master table
	waits    bool
	toTopic  bool
	oneTask  bool // all its partitions are joined with each other
	optional bool // it is run only if it is asked for, since others have all that it has
}

func (w *workload) joins() bool { return w.streams > 1 }

// text strings together the workload's files of one kind.
func (w *workload) text(suffix string) string {
	var all strings.Builder
	for _, part := range append([]string{"common"}, w.parts...) {
		text, _ := workloadFiles.ReadFile("workloads/" + part + suffix) // a part has only the files that it needs
		all.Write(text)
	}
	return all.String()
}

var workloads = []*workload{
	{
		name:     "lookups",
		parts:    []string{"products", "sales", "sales-table"},
		streams:  1,
		record:   sale,
		products: catalogue,
		optional: true,
	},
	{name: "orders", parts: []string{"orders"}, streams: 1, record: order, toTopic: true},
	{
		name:     "waiting",
		parts:    []string{"products", "sales", "sales-table"},
		streams:  1,
		record:   earlySale,
		products: growingCatalogue,
		waits:    true,
	},
	{name: "upserts", parts: []string{"upserts"}, streams: 1, record: change},
	{
		name:     "topic",
		parts:    []string{"products", "sales", "sales-topic"},
		streams:  1,
		record:   sale,
		products: catalogue,
		toTopic:  true,
	},
	{name: "equality", parts: []string{"joins", "equality"}, streams: 3, record: orderEvent},
	{name: "band", parts: []string{"joins", "band"}, streams: 2, record: priceEvent, oneTask: true},
}

func catalogue(int) int { return 2000 }

// sale names a product that does not exist one time in twenty.
func sale(rng *rand.Rand, _, _ int) (int, string) { return saleOf(rng, 1+rng.IntN(2100)) }

func growingCatalogue(tick int) int { return 1000 + tick/10 }

// earlySale names a product that appears up to three seconds later one time in three.
func earlySale(rng *rand.Rand, _, tick int) (int, string) {
	const ahead = 3 * ticksPerSecond / 10
	return saleOf(rng, growingCatalogue(tick)+ahead-rng.IntN(3*ahead))
}

func saleOf(rng *rand.Rand, product int) (int, string) {
	key := fmt.Sprint(product)
	qty := fmt.Sprint(rng.IntN(10))
	switch rng.IntN(400) {
	case 0, 1:
		key = "null"
	case 2, 3:
		qty = `"many"`
	case 4:
		qty = "-1" // which the table's constraint refuses
	}
	return rng.IntN(partitions), fmt.Sprintf(`{"product":%s,"qty":%s}`, key, qty)
}

// order has a token that about two others share, some of them too far away to be repeats.
// Its lines keep naming new articles, which several partitions meet at about the same time.
func order(rng *rand.Rand, _, tick int) (int, string) {
	kind := "order"
	if rng.IntN(10) == 0 {
		kind = "quote"
	}
	lines := make([]string, rng.IntN(4))
	for i := range lines {
		qty := rng.IntN(500) - 1 // the table's constraint refuses -1
		lines[i] = fmt.Sprintf(`{"sku":"sku%d","qty":%d}`, tick/20+rng.IntN(20), qty)
	}
	token := tick/2 + rng.IntN(4000)
	at := tickTime(tick) - rng.Int64N(1500)
	return token % partitions, fmt.Sprintf(`{"kind":%q,"token":"t%d","at":%d,"total":%d,"lines":[%s]}`,
		kind, token, at, rng.IntN(1000), strings.Join(lines, ","))
}

// change gives each key about three records, with versions that tie and come out of order.
func change(rng *rand.Rand, _, tick int) (int, string) {
	if rng.IntN(200) == 0 {
		return rng.IntN(partitions), `{"version":1}`
	}
	id := tick/3 + rng.IntN(500)
	return id % partitions, fmt.Sprintf(`{"id":%d,"version":%d,"balance":%d}`, id, rng.IntN(4), rng.IntN(1_000_000))
}

// orderEvent gives a key about one record in each stream, some of them too far apart for the windows.
func orderEvent(rng *rand.Rand, _, tick int) (int, string) {
	key := tick + rng.IntN(4000)
	return key % partitions, fmt.Sprintf(`{"key":%d,"at":%d,"note":%q}`, key, eventTime(rng, tick), note(rng))
}

// priceEvent gives a trade about one quote.
func priceEvent(rng *rand.Rand, _, tick int) (int, string) {
	partition := rng.IntN(partitions)
	price := fmt.Sprintf("%d.%02d", rng.IntN(200), rng.IntN(100))
	return partition, fmt.Sprintf(`{"price":%s,"at":%d,"note":%q}`, price, eventTime(rng, tick), note(rng))
}

// closingEvent matches nothing, and closes every window of the records before a tick.
func closingEvent(tick int) string {
	return fmt.Sprintf(`{"at":%d,"note":"end"}`, tickTime(tick)+3_600_000)
}

// tickTime is in milliseconds. It does not depend on the clock, so a slow machine has the same state to spill.
func tickTime(tick int) int64 { return 1_700_000_000_000 + 10*int64(tick) }

// eventTime is out of order within the grace of 2 s, and now and then beyond it.
func eventTime(rng *rand.Rand, tick int) int64 {
	if rng.IntN(100) == 0 {
		return tickTime(tick) - rng.Int64N(6000)
	}
	return tickTime(tick) - rng.Int64N(1500)
}

// note is what gives a join's state its size.
func note(rng *rand.Rand) string { return strings.Repeat(fmt.Sprintf("%016x", rng.Uint64()), 12) }
