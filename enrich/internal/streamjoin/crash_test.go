package streamjoin

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/multijoin"
)

func TestAJoinIsExactlyOnceWhereverItCrashes(t *testing.T) {
	t.Parallel()
	covered := map[string]int{}
	for seed := range uint64(100) {
		r := rand.New(rand.NewPCG(seed, 1))
		s := &simulation{r: r, model: randomModel(r, seed), covered: covered}
		if len(s.nestedLoop(s.tracksOf(func(string) int32 { return modelPartitions }))) < 3000 {
			t.Run(fmt.Sprint(seed), s.run)
		}
	}
	t.Log(covered)
	for _, path := range []string{
		"a ledger", "a crash within a batch", "a crash in a rebuild", "idle marks", "a rebuild from the middle",
		"an added partition", "a shared topic", "results from disk", "unmatched results", "late records",
		"a refused record that can be read again", "a result with an unreadable record", "unlisted refusals",
		"a state of version 1",
	} {
		if covered[path] == 0 {
			t.Errorf("no run had %s", path)
		}
	}
}

// A simulation runs the stages up to the join on a model's logs, again and again,
// and commits a part of what each life emits.
type simulation struct {
	*model
	t       *testing.T
	r       *rand.Rand
	plan    *plan.Join   // of the present life
	plans   []*plan.Join // without and with the fields that can fail
	covered map[string]int

	partitions map[string]int32 // by topic, so far
	now        int64            // the logs have what was sent by then

	// What is committed.
	checkpoints map[kafka.Partition]int64
	state       []byte
	ledger      [][]byte
	inLedger    int64
	output      map[string]int
	letters     map[modelTrack][]int64 // the offsets of records
	read        map[modelTrack]int64   // kept for the oracle, apart from the state
}

func (s *simulation) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatalf("%v\n%s", err, s.yaml())
	}
}

func (s *simulation) cover(path string, did bool) {
	if did {
		s.covered[path]++
	}
}

func (m *model) tracksOf(partitions func(topic string) int32) (tracks []modelTrack) {
	for i, stream := range m.streams {
		for index := range partitions(stream.topic) {
			tracks = append(tracks, modelTrack{i, index})
		}
	}
	return tracks
}

func (s *simulation) tracks() []modelTrack {
	return s.tracksOf(func(topic string) int32 { return s.partitions[topic] })
}

// bindJoin binds a file that has a topic output and no lookup, and so needs no server.
func bindJoin(t *testing.T, yaml string) *plan.Join {
	t.Helper()
	file, err := config.Parse("model.yaml", []byte(yaml))
	if err != nil {
		t.Fatal(err, "\n", yaml)
	}
	var findings plan.Findings
	p := plan.Bind(t.Context(), file, plan.Systems{}, plan.Options{}, &findings)
	if err := findings.Err(); err != nil {
		t.Fatal(err)
	}
	return p.Join
}

func (s *simulation) run(t *testing.T) {
	s.t = t
	s.now = 1000
	maxDelay := pick(s.r, "10ms", "1h")
	joins := fmt.Sprintf("joins: {spill_dir: %q, idle: %v, max_delay: %s}", t.TempDir(), idleAfter, maxDelay)
	s.plans = []*plan.Join{bindJoin(t, s.yaml()+joins), bindJoin(t, s.usingExtras(s.yaml())+joins)}
	s.letters = map[modelTrack][]int64{}
	s.partitions = map[string]int32{}
	s.checkpoints = map[kafka.Partition]int64{}
	s.output = map[string]int{}
	s.read = map[modelTrack]int64{}
	for _, stream := range s.streams {
		s.cover("a shared topic", s.partitions[stream.topic] > 0)
		s.partitions[stream.topic] = 1 + s.r.Int32N(modelPartitions)
	}
	for steps := pick(s.r, 10, 40, 100); s.now < 1000+modelSpan; {
		s.liveAndCrash(s.r.IntN(steps))
		if s.r.IntN(30) == 0 {
			s.storeAsVersion1()
		}
		if s.r.IntN(12) == 0 {
			s.addPartition(pick(s.r, s.streams...).topic)
		}
	}
	s.now += modelSpan
	for _, closeWindows := range []bool{false, false, true, false} {
		s.liveToTheEnd(closeWindows)
		s.wantAll(closeWindows)
	}
}

func (s *simulation) liveAndCrash(steps int) {
	l := s.newLife()
	for range steps {
		l.step()
	}
	s.cover("a crash in a rebuild", l.task.joiner.rebuilding())
	if s.r.IntN(8) == 0 {
		s.must(l.stage.finish())
	}
	l.end(l.crashPoint())
}

func (s *simulation) liveToTheEnd(closeWindows bool) {
	l := s.newLife()
	for !l.caughtUp() {
		l.read(s.r.IntN(len(l.tracks)))
	}
	if closeWindows {
		l.idle(func(int) time.Duration { return time.Hour })
	}
	l.send(l.task.EmptyStep(), true, nil)
	l.end(len(l.pieces))
}

func (s *simulation) wantAll(closed bool) {
	want := s.nestedLoop(s.tracks())
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(want)), slices.Sorted(maps.Keys(s.output))) {
		if s.output[name] != want[name] {
			s.t.Fatalf("%s is committed %d times, want %d\n%s", name, s.output[name], want[name], s.yaml())
		}
	}
	stored, err := parseState(s.state)
	s.must(err)
	nothingToRebuild := closed && stored.Horizon > multijoin.MinTime
	for _, track := range stored.Tracks {
		settled := track.Settled == track.Read.Offset && s.inLedger == 0
		if !settled || nothingToRebuild && track.Rebuild.Offset != track.Read.Offset {
			s.t.Fatalf("at the end, with %d results in the ledger and closed %v: %+v\n%s", s.inLedger, closed, track, s.yaml())
		}
	}
}

// storeAsVersion1 makes what is committed into what the first release would have left.
func (s *simulation) storeAsVersion1() {
	if s.state == nil {
		return
	}
	stored, err := parseState(s.state)
	s.must(err)
	stored.Version = 1
	for i := range stored.Tracks {
		track := &stored.Tracks[i]
		track.Refused = nil
		track.ListedFrom = 0
		partition := track.partition(s.plan)
		s.checkpoints[partition] = min(s.checkpoints[partition], track.Read.Offset)
	}
	s.state, err = json.Marshal(stored)
	s.must(err)
	s.cover("a state of version 1", true)
}

// addPartition tells the oracle that a new partition starts at its stream's least time.
func (s *simulation) addPartition(topic string) {
	if s.partitions[topic] == modelPartitions || s.state == nil {
		return
	}
	least := map[int]int64{}
	for _, t := range s.tracks() {
		_, _, now := s.sift(t, s.read[t])
		if before, ok := least[t.stream]; s.streams[t.stream].topic == topic && (!ok || now < before) {
			least[t.stream] = now
		}
	}
	for stream, now := range least {
		s.raise(modelTrack{stream, s.partitions[topic]}, 0, now)
	}
	s.partitions[topic]++
	s.cover("an added partition", true)
}
