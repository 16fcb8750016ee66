package streamjoin

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/kafka"
)

// A modelDedupe is a stream's `dedupe` on the first so many keys of a message.
type modelDedupe struct {
	parts  int
	within int64
}

func randomDedupe(r *rand.Rand) *modelDedupe {
	return &modelDedupe{parts: pick(r, 1, 1, 2), within: pick[int64](r, 0, 20, 20, 100)}
}

func (d *modelDedupe) yaml(stream int) string {
	if d == nil {
		return ""
	}
	keys := []string{fmt.Sprintf("s%d.k0", stream), fmt.Sprintf("s%d.k1", stream)}
	return fmt.Sprintf("    dedupe: {key: [%s], within: %dms}\n", strings.Join(keys[:d.parts], ", "), d.within)
}

func (d *modelDedupe) hasKey(msg message) bool { return !slices.Contains(msg.keys[:d.parts], 0) }

// repeats is the oracle. now is the stream time before the message.
func (s modelStream) repeats(msg message, earlier []message, now int64) bool {
	d := s.dedupe
	return d != nil && d.hasKey(msg) && slices.ContainsFunc(earlier, func(e message) bool {
		near := max(e.time-msg.time, msg.time-e.time) <= d.within
		beforeHorizon := (e.time+s.grace+d.within)*1000 < now
		return near && !beforeHorizon && slices.Equal(e.keys[:d.parts], msg.keys[:d.parts])
	})
}

func (l *life) close() {
	for _, set := range l.task.joiner.keyStats() {
		l.cover("repeats in memory", set.OnArrival > 0)
		l.cover("repeats on disk", set.FromDisk > 0)
	}
	l.must(l.task.joiner.close())
	if l.stage.dedupe != nil {
		l.must(l.stage.dedupe.Close())
	}
}

func wantCovered(t *testing.T, covered map[string]int, paths ...string) {
	t.Helper()
	for _, path := range paths {
		if covered[path] == 0 {
			t.Errorf("no run had %s", path)
		}
	}
}

func TestAJoinWithDedupeIsExactlyOnceWhereverItCrashes(t *testing.T) {
	t.Parallel()
	covered := map[string]int{}
	for seed := range uint64(40) {
		r := rand.New(rand.NewPCG(seed, 2))
		s := &simulation{r: r, model: randomModel(r, seed), covered: covered}
		for range 2 {
			s.streams[r.IntN(len(s.streams))].dedupe = randomDedupe(r)
		}
		if len(s.nestedLoop(s.tracksOf(func(string) int32 { return modelPartitions }))) < 3000 {
			t.Run(fmt.Sprint(seed), s.run)
		}
	}
	wantCovered(t, covered, "repeats in memory", "repeats on disk", "a rebuild from the middle", "idle marks",
		"late records", "a refused record that can be read again", "a result with an unreadable record")
}

func TestDedupeOfASingleStreamIsExactWhereverItCrashes(t *testing.T) {
	t.Parallel()
	covered := map[string]int{}
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 3))
		s := &simulation{r: r, model: randomModel(r, seed), covered: covered}
		s.streams = s.streams[:1]
		s.streams[0].dedupe = randomDedupe(r)
		t.Run(fmt.Sprint(seed), s.runSingle)
	}
	wantCovered(t, covered, "repeats in memory", "repeats on disk", "a rebuild from the middle", "late records",
		"a crash within a batch", "a rebuild that ends within a batch")
}

func (s *simulation) runSingle(t *testing.T) {
	s.t = t
	s.now = 1000 + 2*modelSpan
	yaml := s.usingExtras(s.yaml()) + fmt.Sprintf("joins: {spill_dir: %q}", t.TempDir())
	s.plans = []*plan.Join{bindJoin(t, yaml)}
	s.letters = map[modelTrack][]int64{}
	s.partitions = map[string]int32{s.streams[0].topic: modelPartitions}
	s.checkpoints = map[kafka.Partition]int64{}
	s.output = map[string]int{}
	for done := false; !done; {
		l := s.newLife()
		for range s.r.IntN(40) {
			l.readSingle(s.r.IntN(len(l.tracks)))
		}
		pieces := l.crashPoint()
		done = l.caughtUp() && pieces == len(l.pieces)
		for _, p := range l.pieces[:pieces] {
			l.commitSingle(p)
		}
		l.cover("a crash within a batch", pieces > 0 && l.pieces[pieces-1].partsItsBatch())
		l.close()
	}
	if want := s.withoutRepeats(); !maps.Equal(s.output, want) {
		t.Fatalf("got %v\nwant %v\n%s", s.output, want, yaml)
	}
}

func (l *life) readSingle(track int) {
	records := l.unread(track)
	if records == nil {
		return
	}
	messages := kafka.NewBatch(l.partitionOf(track), records[:min(len(records), 1+l.r.IntN(12))])
	steps, err := l.intake.ReadSingle(l.t.Context(), l.task, track, flow.NewFetched(nil, l.plan.Streams[0], messages))
	l.must(err)
	l.cover("a rebuild that ends within a batch", len(steps) > 1)
	for _, step := range steps {
		l.must(l.stage.take(step))
	}
}

var messageName = regexp.MustCompile(`<t[\d/]+>`)

func (l *life) commitSingle(p piece) {
	inPiece := func(record int32) bool { return p.from <= int(record) && int(record) < p.to }
	for _, dead := range p.Dead {
		if inPiece(dead.Record) {
			l.commitLetter(p.Letter(int(dead.Record), dead.Cause))
		}
	}
	for row, record := range p.RecordOf {
		if inPiece(record) {
			l.output[messageName.FindString(p.Tuples[row])]++
		}
	}
	l.commitProgress(p.progress)
}

// withoutRepeats is the oracle for a single stream, in which late records and those with a bad value count as earlier.
func (s *simulation) withoutRepeats() map[string]int {
	want := map[string]int{}
	stream := s.streams[0]
	for _, track := range s.tracks() {
		var earlier []message
		now := int64(longAgo)
		for _, msg := range s.log(track) {
			refuse := func(reason deadletter.Reason) { want[letterName("s0", track.partition, msg.offset, reason)]++ }
			switch {
			case msg.tombstone:
				continue
			case msg.malformed:
				refuse(deadletter.Malformed)
				continue
			case stream.repeats(msg, earlier, now):
			case msg.badExtra:
				refuse(deadletter.BadValue)
			case stream.dedupe.hasKey(msg) && (msg.time+stream.grace)*1000 < now:
				refuse(deadletter.Late)
			default:
				want[msg.name]++
			}
			earlier = append(earlier, msg)
			now = max(now, msg.time*1000)
		}
	}
	return want
}
