package propertytest

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"sync"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

const (
	defaultSeeds = 24
	noFeature    = "^$"
	seedsAtOnce  = 6 // more than there may be cores, since a case mostly waits for its consumer group
)

var (
	firstSeed = flag.Uint64("first", 1, "the first seed")
	seeds     = flag.Uint64("seeds", usualSeeds(), "how many seeds to try")
	without   = flag.String("without", noFeature, "leave out the features whose names match this regular expression")
)

// usualSeeds are fewer on Apache Kafka, where a seed takes much longer and shows little that is new.
func usualSeeds() uint64 {
	if os.Getenv(sandboxtest.ClasspathVariable) != "" {
		return seedsAtOnce
	}
	return defaultSeeds
}

// features must each have had an effect for some seed. One that is drawn but changes nothing proves nothing.
var features = []string{
	"malformed", "where", "where of a joined stream", "dedupe", "dedupe by two fields", "dedupe before a join",
	"inner join", "left join", "co-partitioned join", "join of one topic", "late", "spill",

	"shared unnest", "own unnest", "nested unnest", "unnest of scalars", "unnest of an expression",
	"unnest of a master column", "empty: drop", "empty: keep",

	"shared filter", "own filter", "filter before a miss",

	"shared lookup", "own lookup", "lookup by a lookup", "several rows", "lookup where", "as_of", "with",
	"with alone", "first", "on_miss: dead_letter", "on_miss: keep", "on_miss: drop", "on_miss: insert",

	"several outputs", "all outputs or none", "copy to a table", "bad value", "check constraint", "unique key",
	"on_conflict: skip", "foreign key", "topic", "copy to a topic", "headers",

	"upsert", "version", "delete_when", "filtered: delete", "two rows for a key", "null in a key",

	"stop", "kill", "lost reply", "cut connections",
}

func TestPipelinesEqualSQL(t *testing.T) {
	excluded, err := regexp.Compile(*without)
	if err != nil {
		t.Fatal(err)
	}
	var mu sync.Mutex
	effects := map[string]int{} // seeds, by feature
	var passed uint64
	var cases errgroup.Group
	cases.SetLimit(seedsAtOnce)
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		cases.Go(func() error {
			t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
				seen := testSeed(t, seed, excluded)
				mu.Lock()
				defer mu.Unlock()
				for _, feature := range seen {
					effects[feature]++
				}
				if !t.Failed() {
					passed++
				}
			})
			return nil
		})
	}
	_ = cases.Wait() // they report to t

	t.Log("seeds in which each feature had an effect:", effects)
	hasDefaultSeeds := *firstSeed == 1 && passed >= defaultSeeds
	if !hasDefaultSeeds || *without != noFeature {
		return
	}
	for _, feature := range features {
		if effects[feature] == 0 {
			t.Errorf("%q had an effect for no seed", feature)
		}
	}
}

// testSeed returns the features that had an effect.
func testSeed(t *testing.T, seed uint64, excluded *regexp.Regexp) []string {
	r := newRun(t, drawCase(seed, excluded))
	defer func() {
		if t.Failed() {
			t.Logf("-first %d -seeds 1\n\n%s\n%s\n\n%s", seed, r.yaml, r.script(), r.log.String())
		}
	}()
	r.play()
	r.compare()
	seen := r.effects()
	for _, feature := range seen {
		if !slices.Contains(features, feature) {
			t.Errorf("%q is missing from the features", feature)
		}
	}
	return seen
}
