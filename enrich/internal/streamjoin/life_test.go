package streamjoin

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/enrich/internal/decode"
	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/ledger"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/multijoin"
)

// A life is a task from its start to a crash. It plays the source, and the stages after the join.
type life struct {
	*simulation
	tracks     []modelTrack
	partitions []kafka.Partition // by slot
	intake     *Intake
	task       *Task
	stage      *Stage
	pieces     []piece
}

// A piece is some records or results of a batch, as a later stage may cut them out.
type piece struct {
	*flow.Batch
	progress  store.Progress
	from, to  int
	committed func() // tells the oracle
}

func (p piece) partsItsBatch() bool { return p.to < p.Len() }

func (s *simulation) newLife() *life {
	s.plan = pick(s.r, s.plans...)
	clock := clockwork.NewRealClock()
	decoder := decode.New(s.plan.Streams, clock, func(string, []string) {})
	l := &life{simulation: s, tracks: s.tracks(), intake: NewIntake(s.plan, decoder, clock)}
	budget := plan.Budget{Batch: pick(s.r, 100, 4000), Fetch: pick(s.r, 0, 1<<20)}
	settings := multijoin.Settings{
		Memory: pick[int64](s.r, 6<<10, 16<<10, 40<<10, 1<<20),
		Policy: pick(s.r, multijoin.AdaptiveGlobal, multijoin.EarlyFlush, multijoin.Productivity),
	}
	l.stage = NewStage(s.plan, budget, settings, clock)
	l.stage.emit = l.emit

	var claim Claim
	for i, t := range l.tracks {
		p := l.partitionOf(i)
		if !slices.Contains(l.partitions, p) {
			l.partitions = append(l.partitions, p)
		}
		claim.Tracks = append(claim.Tracks, ClaimedTrack{
			Stream:    t.stream,
			Partition: t.partition,
			Slot:      slices.Index(l.partitions, p),
			Offset:    s.checkpoints[p],
		})
	}
	var err error
	l.task, err = resume(s.plan, claim, store.StoredJoin{State: s.state, Ledger: s.loadLedger()})
	s.must(err)
	s.must(l.task.findUnlisted(s.findLetters))
	l.task.joiner.mostRefusals = pick(s.r, 1, 100, 100)
	for _, t := range l.task.joiner.state.Tracks {
		s.cover("a rebuild from the middle", t.Rebuild.Offset > 0 && t.Rebuild.Offset < t.Read.Offset)
		s.cover("idle marks", slices.ContainsFunc(t.Idle, func(p point) bool { return p.Offset < t.Read.Offset }))
	}
	s.cover("a ledger", s.inLedger > 0)
	return l
}

func (s *simulation) findLetters(t trackState, from, to int64) ([]int64, error) {
	all := slices.Sorted(slices.Values(s.letters[modelTrack{t.Stream, t.Partition}]))
	found := slices.DeleteFunc(all, func(offset int64) bool { return offset < from || offset >= to })
	s.cover("unlisted refusals", len(found) > 0)
	return found, nil
}

func (l *life) usesExtras() bool { return l.plan == l.plans[1] }

func (s *simulation) loadLedger() *ledger.Set {
	memory := pick[int64](s.r, 0, 1<<20, 1<<20, 1<<20)
	set, err := ledger.NewSet(len(s.streams), s.inLedger, memory, s.plan.SpillDir.Value)
	s.must(err)
	for _, entry := range s.ledger {
		s.must(set.Add(entry))
	}
	return set
}

func (l *life) partitionOf(track int) kafka.Partition {
	t := l.tracks[track]
	return kafka.Partition{Topic: l.streams[t.stream].topic, Index: t.partition}
}

// unread returns the records that a track's log has for it by now.
func (l *life) unread(track int) (records []kafka.Record) {
	next, _ := l.task.Offsets(track)
	for _, msg := range l.log(l.tracks[track]) {
		if msg.sent <= l.now && msg.offset >= next {
			records = append(records, msg.record())
		}
	}
	return records
}

func (l *life) hasUnread(track int) bool { return l.unread(track) != nil }

func (l *life) caughtUp() bool { return !slices.ContainsFunc(l.task.ReadOrder(), l.hasUnread) }

func (l *life) step() {
	n := l.r.IntN(20)
	switch {
	case n < 3:
		l.now += l.r.Int64N(30)
	case n < 5:
		silence := idleAfter + pick(l.r, -time.Millisecond, 0, 0, 0)
		l.idle(func(track int) time.Duration {
			if l.hasUnread(track) || l.r.IntN(3) == 0 {
				return 0
			}
			return silence
		})
	case n < 12:
		l.read(l.r.IntN(len(l.tracks)))
	default:
		order := l.task.ReadOrder()
		l.read(order[max(0, slices.IndexFunc(order, l.hasUnread))])
	}
	next := multijoin.Yield
	for turns := l.r.IntN(4); next == multijoin.Block || next == multijoin.Yield && turns > 0; turns-- {
		var err error
		next, err = l.stage.merge(l.r.IntN(2) == 0)
		l.must(err)
	}
}

func (l *life) read(track int) {
	records := l.unread(track)
	if records == nil {
		return
	}
	name := l.tracks[track]
	messages := kafka.NewBatch(l.partitionOf(track), records[:min(len(records), 1+l.r.IntN(12))])
	fetched := flow.NewFetched(nil, l.plan.Streams[name.stream], messages)
	step, err := l.intake.Read(l.t.Context(), l.task, track, fetched)
	l.must(err)
	l.send(step, false, func() { l.noteRead(name, records[0].Offset, messages.Next) })
}

// noteRead tells the oracle that a track's records from one offset up to another are committed.
func (l *life) noteRead(track modelTrack, from, to int64) {
	before := l.simulation.read[track]
	for _, msg := range l.log(track) {
		record := modelRecord{track, msg.offset}
		inStep := from <= msg.offset && msg.offset < to
		switch {
		case !inStep || msg.malformed || msg.tombstone:
		case msg.offset >= before:
			l.refused[record] = msg.badExtra && l.usesExtras()
		case l.refused[record]:
			l.cover("a refused record that can be read again", !l.usesExtras())
		}
	}
	l.simulation.read[track] = max(before, to)
}

func (l *life) idle(silenceOf func(track int) time.Duration) {
	var silences []time.Duration
	for track := range l.tracks {
		silences = append(silences, silenceOf(track))
	}
	before := l.task.positions()
	if !l.task.advanceSilent(time.Now(), silences) {
		return
	}
	after := l.task.positions()
	l.send(l.task.EmptyStep(), false, func() {
		for i, name := range l.tracks {
			if after[i].Time != before[i].Time {
				l.raise(name, after[i].Offset, int64(after[i].Time))
			}
		}
	})
}

func (l *life) send(step *Step, settle bool, committed func()) {
	step.Tasks = 1
	step.Backlog = pick(l.r, 0, 100)
	step.Settle = settle
	first := len(l.pieces)
	l.must(l.stage.take(step))
	l.pieces[first].committed = committed
}

func (l *life) emit(b *flow.Batch) error {
	for from := b.From; ; {
		to := b.To
		if b.Rows() > 0 { // only rows make a stage cut a batch
			to = min(b.To, from+1+l.r.IntN(2*b.Rows()))
		}
		l.pieces = append(l.pieces, piece{Batch: b, progress: b.Progress(from, to), from: from, to: to})
		if to == b.To {
			return nil
		}
		from = to
	}
}

// crashPoint returns how many pieces get committed. It favours late points, and those that part a batch.
func (l *life) crashPoint() int {
	pieces := len(l.pieces) - l.r.IntN(1+len(l.pieces)/pick(l.r, 1, 4, 20))
	for n := pieces * l.r.IntN(2); n > 0; n-- {
		if l.pieces[n-1].partsItsBatch() {
			return n
		}
	}
	return pieces
}

// end commits so many pieces, and loses all else.
func (l *life) end(pieces int) {
	for _, p := range l.pieces[:pieces] {
		l.commitOutput(p)
		l.commitProgress(p.progress)
		if p.committed != nil {
			p.committed()
		}
	}
	// Or a join that goes on without its state would read records again.
	for i, track := range l.tracks {
		if checkpoint := l.checkpoints[l.partitionOf(i)]; pieces > 0 && checkpoint < l.simulation.read[track] {
			l.t.Fatalf("%v has been read to %d, past its checkpoint %d", track, l.simulation.read[track], checkpoint)
		}
	}
	l.cover("a crash within a batch", pieces > 0 && l.pieces[pieces-1].partsItsBatch())
	if engine := l.task.joiner.engine; engine != nil {
		merged := func(op multijoin.OperatorStats) bool { return op.FromDisk > 0 }
		l.cover("results from disk", slices.ContainsFunc(engine.Stats().Operators, merged))
	}
	l.close()
}

// commitOutput counts a result the same whether it is a row or a dead letter.
func (l *life) commitOutput(p piece) {
	for _, dead := range p.Dead {
		letter := p.Letter(int(dead.Record), dead.Cause)
		switch {
		case letter.Joined == nil:
			l.commitLetter(letter)
		case p.from <= int(dead.Record) && int(dead.Record) < p.to:
			l.output[resultName(letter.Envelope)]++
			l.cover("a result with an unreadable record", true)
		}
	}
	for row, record := range p.RecordOf {
		if int(record) < p.from || int(record) >= p.to {
			continue
		}
		name := ""
		for _, tuple := range p.Row(row) {
			l.cover("unmatched results", tuple == "")
			if tuple == "" {
				name += "<>"
			} else {
				name += tuple[strings.Index(tuple, "<t") : strings.LastIndex(tuple, ">")+1]
			}
		}
		l.output[name]++
	}
}

func (l *life) commitLetter(letter deadletter.Letter) {
	l.output[letterName(letter.Stream, letter.Partition, letter.Offset, letter.Reason)]++
	l.cover("late records", letter.Reason == "late")
	stream := slices.IndexFunc(l.plan.Streams, func(s *plan.Stream) bool { return s.Name.Value == letter.Stream })
	track := modelTrack{stream, letter.Partition}
	l.letters[track] = append(l.letters[track], letter.Offset)
}

func resultName(e deadletter.Envelope) (name string) {
	for _, m := range slices.Concat([]*deadletter.Message{&e.Message}, e.Joined) {
		if m == nil {
			name += "<>"
		} else {
			name += fmt.Sprintf("<%s/%d/%d>", m.Topic, m.Partition, m.Offset)
		}
	}
	return name
}

func (l *life) commitProgress(progress store.Progress) {
	for slot, next := range progress.Next {
		l.checkpoints[l.partitions[slot]] = next
	}
	join := progress.Join
	if join.State != nil {
		var err error
		l.state, err = json.Marshal(join.State)
		l.must(err)
	}
	l.ledger = append(l.ledger, ledger.Encode(join.Results, join.Width))
	l.inLedger += int64(len(join.Results) / join.Width)
	if join.Settled {
		l.ledger = nil
		l.inLedger = 0
	}
}
