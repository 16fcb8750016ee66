package main

import (
	"context"
	"fmt"
	"time"

	"github.com/enrichd/enrichd/internal/util/bytesize"
)

// A contest is a workload, and the systems that run it.
type contest struct {
	name, title string
	data        dataset
	// Warm-up is the first third of the records, or this long from the first row if that comes sooner.
	longestWarmUp time.Duration
	entries       []*entry
}

// An entry is a system with its settings for one contest, and what it has achieved.
type entry struct {
	name, title string
	memory      string // what it is given, for the tables
	start       func(b *bench, run string) (process, error)
	results     []result
	failures    int
}

// A dataset is the input of a contest, and the observer of its output. It treats all systems alike.
type dataset interface {
	// load stores the input and works out the SQL join.
	load(ctx context.Context, b *bench) error
	// size returns the number of input records, and the one at which measuring ends.
	size() (records, last int64)
	// prepare makes an empty output, and discard removes what a run has left.
	prepare(ctx context.Context, b *bench, run string) error
	discard(ctx context.Context, b *bench, run string) error
	// peek estimates at next to no cost how many input records the output stands for, and tells if it is whole.
	peek(ctx context.Context, b *bench, run string) (records int64, whole bool, err error)
	// mayStop tells if a system may be stopped: no result from before the cut is still on its way.
	mayStop(ctx context.Context, b *bench, run string, cut time.Time) bool
	// check compares the output with the SQL join: of all input if cut is zero, and else of what was
	// reached by then. It returns the exact progress, from the times that the server gave the output.
	check(ctx context.Context, b *bench, run string, cut time.Time) ([]mark, error)
}

// A mark says how many input records the output stood for at some time.
type mark struct {
	at      time.Time
	records int64
}

const (
	mib           = bytesize.MiB
	lookupMemory  = 64 * mib
	ampleMemory   = 1024 * mib
	minMemory     = 8 * mib
	minRocksDB    = 64 * mib
	cachedRows    = 250_000 // in each of Flink's partial caches
	recordsInJoin = 800_000 // in the windows of all streams: ten times minMemory, as enrichd holds them
)

// fullCacheRow has the bytes of heap that Flink's full cache takes for a row, by the type of its key.
// `jmap -histo` shows them.
var fullCacheRow = map[string]int64{"BIGINT": 600, "STRING": 1020}

func allContests() []*contest {
	zipf := productLookups("zipf", "public", scaled(2e6), 1, scaled(6e6))
	uniform := productLookups("uniform", "public", scaled(2e6), 0, scaled(3e6))
	large := productLookups("large", "large", scaled(20e6), 1, zipf.records)
	largeContest := lookupContest("Zipf 1, ten times the master rows", large, deadline)
	largeContest.entries = largeContest.entries[:1] // only enrichd
	contests := []*contest{
		lookupContest("Zipf 1", zipf, deadline), // however long it takes the partial cache to fill
		lookupContest("Uniform keys", uniform, 15*time.Second),
		lookupContest("Three lookups, text keys", textLookups("three", scaled(3e6)), 15*time.Second),
		largeContest,
	}
	for _, streams := range [][]string{{"sale", "payment"}, {"sale", "payment", "parcel"}} {
		n := float64(len(streams))
		j := &joins{Streams: streams, records: scaled(3.6e6 / n), Window: scaled(recordsInJoin / n)}
		contests = append(contests,
			joinContest("memory", "in memory", j, ampleMemory, 0, ampleMemory),
			joinContest("spilled", "spilled", j, minMemory, minRocksDB, minRocksDB))
	}
	return contests
}

func lookupContest(title string, l *lookups, longestWarmUp time.Duration) *contest {
	var fullCache int64
	for _, m := range l.Masters {
		fullCache += m.shape.Rows * fullCacheRow[m.KeyType]
	}
	partialHeap := heap{old: 1024 * mib, young: 256 * mib}
	fullHeap := heap{old: 128*mib + fullCache, young: 256 * mib}
	partial := settings{Job: l, CacheRows: cachedRows}
	return &contest{
		name:          l.Topic,
		title:         title,
		data:          l,
		longestWarmUp: longestWarmUp,
		entries: []*entry{
			enrichd(lookupMemory, l.pipeline),
			flink("flink-partial", "Flink, partial cache", "lookups.sql", partial, partialHeap),
			flink("flink-full", "Flink, full cache", "lookups.sql", settings{Job: l}, fullHeap),
		},
	}
}

func joinContest(name, title string, j *joins, memory, flinkRocksDB, streamsRocksDB int64) *contest {
	flinkHeap := heap{old: 3072 * mib, young: 1024 * mib, tenure: true}
	if flinkRocksDB > 0 {
		flinkHeap = heap{old: 512 * mib, young: 256 * mib, tenure: true}
	}
	return &contest{
		name:          fmt.Sprintf("join%d-%s", len(j.Streams), name),
		title:         fmt.Sprintf("%d streams, %s", len(j.Streams), title),
		data:          j,
		longestWarmUp: 20 * time.Second,
		entries: []*entry{
			enrichd(memory, j.pipeline),
			flink("flink", "Flink", "joins.sql", settings{Job: j, RocksDB: flinkRocksDB}, flinkHeap),
			kafkaStreams(settings{Job: j, RocksDB: streamsRocksDB}, heap{old: 256 * mib, young: 256 * mib}),
		},
	}
}
