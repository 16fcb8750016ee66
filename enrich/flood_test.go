package enrich_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/enrich"
)

const floodTables = `
	create table products (id int primary key);
	insert into products values (1);
	create table fact (id int primary key, product int)`

const floodPipeline = `
dead_letters: {pause_at: 50%}
streams: [{name: s, topic: $TOPIC}]
lookups: [{name: p, table: products, key: {id: s.product}, freshness: {max_age: 1h}}]
output: {table: fact, columns: {id: s.id, product: p.id}}`

const rowsAndLetters = "select (select count(*) from fact), (select count(*) from enrichd.dead_letters)"

func (w *world) produceSalesOf(product, from, to int) {
	w.t.Helper()
	w.produceRows(fmt.Sprintf("select 0 p, id, %d product from generate_series(%d, %d) id", product, from, to))
}

func (in *instance) awaitFlood(cause string) {
	in.w.t.Helper()
	in.w.eventually("the pipeline pauses", func() bool { return in.status().Paused })
	outages := strings.Join(in.status().Outages, "\n")
	if !strings.Contains(outages, cause) || !strings.Contains(outages, "dead_letters.pause_at") {
		in.w.t.Errorf("the outages are %q, and want %q and the key", outages, cause)
	}
	if code, _ := in.get("/readyz"); code != http.StatusServiceUnavailable {
		in.w.t.Errorf("/readyz gives %d", code)
	}
}

func (in *instance) resume(body string) {
	in.w.t.Helper()
	if got := in.call("POST", "/resume", body); got != `200 {"paused":false}` {
		in.w.t.Fatal(got)
	}
}

func TestAResumeAfterAFloodLooksTheRecordsUpAfresh(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, floodTables)
	w.produceSalesOf(2, 1, 300)
	in := w.launch(floodPipeline, enrich.Options{})
	in.awaitFlood("no_match")

	in.resume("")
	in.awaitFlood("no_match")
	w.want(rowsAndLetters, "0|0")

	w.query("insert into products values (2)")
	in.resume("")
	w.await(rowsAndLetters, "300|0")
	if outages := in.status().Outages; len(outages) > 0 {
		t.Errorf("the outages stay: %q", outages)
	}
}

func TestAcceptingLetsOneFloodThroughAndNotTheNext(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, floodTables)
	w.produceSalesOf(2, 1, 25_000)
	in := w.launch(floodPipeline+"\nmemory: 8MiB", enrich.Options{}) // so that the flood takes many transactions
	in.awaitFlood("no_match")
	in.resume(`{"accept": true}`)
	w.await(rowsAndLetters, "0|25000")

	w.produceSalesOf(3, 25_001, 25_300)
	in.awaitFlood("no_match")
	w.want("select count(*) < 25100 from enrichd.dead_letters", "t")
}

func TestAFloodInsideABacklogEndsARunToTheEnd(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, floodTables)
	w.produceSalesOf(1, 1, 10_000)
	w.produceSalesOf(2, 10_001, 20_000)
	w.produceSalesOf(1, 20_001, 40_000)
	wantError(t, w.launch(floodPipeline, enrich.Options{UntilEnd: true}).wait(), "dead_letters.pause_at (50%)")
	w.want("select count(*) <= 5000 from enrichd.dead_letters", "t")
}

func TestFewDeadLettersAndReplaysPauseNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, floodTables)
	w.produceSalesOf(2, 1, 90)
	in := w.start(floodPipeline)
	w.await(rowsAndLetters, "0|90")
	in.wantReplay(`{"reason": "no_match"}`, 90, 0)
	w.await("select count(*), min(id) from enrichd.dead_letters", "90|91")
	w.produceSalesOf(1, 91, 110)
	w.await(rowsAndLetters, "20|90")
}

func TestShortRunsAddUpToAFlood(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, floodTables)
	const sales = "select id %% 2 p, id, 2 product from generate_series(%d, %d) id"
	w.produceRows(fmt.Sprintf(sales, 1, 60))
	w.runToEnd(floodPipeline)
	w.produceRows(fmt.Sprintf(sales, 61, 120))
	wantError(t, w.launch(floodPipeline, enrich.Options{UntilEnd: true}).wait(), "dead_letters.pause_at (50%)")
	w.want("select count(*) < 100 from enrichd.dead_letters", "t")
}

func TestAnEarlierFloodPausesNoRunWithFewDeadLetters(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, floodTables)
	w.produceSalesOf(2, 1, 300)
	w.runToEnd(strings.Replace(floodPipeline, "50%", "never", 1))
	w.produceSalesOf(1, 301, 310)
	w.produceSalesOf(2, 311, 312)
	w.runToEnd(floodPipeline)
	w.want(rowsAndLetters, "10|302")
}

func TestRefusedResultsOfAJoinPauseThePipeline(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int) partition by range (id)")
	w.produceSalesOf(1, 1, 300)
	in := w.launch(`
dead_letters: {pause_at: 90%}
streams:
  - {name: a, topic: $TOPIC}
  - {name: b, topic: $TOPIC, join: {key: {id: a.id}, within: 1h}}
output: {table: fact, columns: {id: a.id}}`, enrich.Options{})
	in.awaitFlood("no partition of relation")
	w.query("create table rest partition of fact default")
	in.resume("")
	w.await(rowsAndLetters, "300|0")
}
