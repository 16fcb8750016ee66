package enrich

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/ledger"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
	"github.com/enrichd/enrichd/multijoin"
)

// A life is a task from its start to a crash.
type life struct {
	*simulation
	source *source
	stage  *joinStage
	task   *task
	pieces []piece
}

// A piece is some records or results of a batch, as a later stage may cut them out.
type piece struct {
	*batch
	chunk     warehouse.Chunk
	from, to  int
	committed func() // tells the oracle
}

func (s *simulation) newLife() *life {
	l := &life{simulation: s, task: &task{}, source: &source{decode: newDecodeStage(s.plan.streams, &warnings{})}}
	l.stage = &joinStage{plan: s.plan, budget: budget{batch: pick(s.r, 100, 4000), fetch: pick(s.r, 0, 1<<20)}, wanted: multijoin.Settings{
		Memory: pick[int64](s.r, 6<<10, 16<<10, 40<<10, 1<<20), Policy: pick(s.r, multijoin.AdaptiveGlobal, multijoin.EarlyFlush, multijoin.Productivity),
	}}
	var tracks []trackState
	var slots []int
	for i, t := range s.tracks() {
		p := kafka.Partition{Topic: s.streams[t.stream].topic, Index: t.partition}
		if !slices.Contains(l.task.partitions, p) {
			l.task.partitions = append(l.task.partitions, p)
		}
		slots = append(slots, slices.Index(l.task.partitions, p))
		tracks = append(tracks, trackState{Stream: t.stream, Partition: t.partition, Read: point{Offset: s.checkpoints[p]}})
		l.task.tracks = append(l.task.tracks, &track{stream: s.plan.streams[t.stream], partition: p, index: i})
	}
	set, err := ledger.NewSet(len(s.streams), s.inLedger, pick[int64](s.r, 0, 1<<20, 1<<20, 1<<20), s.plan.SpillDir.Value)
	s.must(err)
	for _, entry := range s.ledger {
		s.must(set.Add(entry))
	}
	var state *joinState
	if s.state != nil {
		state, err = parseJoinState(s.state)
		s.must(err)
	}
	state, err = s.plan.resume(state, tracks)
	s.must(err)
	l.task.join = newJoinTask(s.plan, 0, nil, state, newRecovery(s.plan, state, set), slots)
	for i, tr := range l.task.tracks {
		stored := state.Tracks[i]
		tr.trackClock = newTrackClock(stored)
		tr.committed = stored.Read.Offset
		s.cover("a replay from the middle", stored.Replay.Offset > 0 && stored.Replay.Offset < stored.Read.Offset)
		s.cover("idle marks", slices.ContainsFunc(stored.Idle, func(p point) bool { return p.Offset < stored.Read.Offset }))
	}
	s.cover("a ledger", s.inLedger > 0)
	return l
}

func nameOf(tr *track) modelTrack { return modelTrack{tr.stream.joined.index, tr.partition.Index} }

// unread returns the records that a track's log has for it by now.
func (l *life) unread(tr *track) (records []kafka.Record) {
	for _, msg := range l.logs[tr.partition] {
		if msg.sent > l.now {
			break
		}
		if msg.offset >= tr.Offset {
			records = append(records, msg.record())
		}
	}
	return records
}

func (l *life) caughtUp() bool {
	return !slices.ContainsFunc(l.task.tracks, func(tr *track) bool { return l.unread(tr) != nil })
}

func (l *life) step() {
	switch n := l.r.IntN(20); {
	case n < 3:
		l.now += l.r.Int64N(30)
	case n < 5:
		silence := idleAfter + pick(l.r, -time.Millisecond, 0, 0, 0)
		l.idle(func(tr *track) time.Duration {
			if l.unread(tr) != nil || l.r.IntN(3) == 0 {
				return 0
			}
			return silence
		})
	case n < 12:
		l.read(pick(l.r, l.task.tracks...))
	default:
		tracks := l.task.inStep()
		l.read(tracks[max(0, slices.IndexFunc(tracks, func(tr *track) bool { return l.unread(tr) != nil }))])
	}
	for turns, next := l.r.IntN(4), multijoin.Yield; next == multijoin.Block || next == multijoin.Yield && turns > 0; turns-- {
		var err error
		next, err = l.stage.merge(l.r.IntN(2) == 0)
		l.must(err)
	}
}

func (l *life) read(tr *track) {
	records := l.unread(tr)
	if records == nil {
		return
	}
	batch := kafka.NewBatch(tr.partition, records[:min(len(records), 1+l.r.IntN(12))])
	b, err := l.source.read(l.t.Context(), l.task, tr, batch)
	l.must(err)
	l.send(b, false, func() { l.simulation.read[nameOf(tr)] = max(l.simulation.read[nameOf(tr)], batch.Next) })
}

func (l *life) idle(silence func(*track) time.Duration) {
	before := l.task.clocks()
	if !l.task.advanceSilent(l.plan, silence) {
		return
	}
	after := l.task.clocks()
	l.send(l.task.emptyStep(), false, func() {
		for i, tr := range l.task.tracks {
			if after[i].Time != before[i].Time {
				l.raise(nameOf(tr), after[i].Offset, int64(after[i].Time))
			}
		}
	})
}

func (l *life) send(b *batch, settle bool, committed func()) {
	b.step.task, b.step.tasks, b.step.clocks, b.step.backlog, b.step.settle = l.task.join, 1, l.task.clocks(), pick(l.r, 0, 100), settle
	first := len(l.pieces)
	l.must(l.stage.take(b, l.emit))
	l.pieces[first].committed = committed
}

func (l *life) emit(b *batch) error {
	for from, more := b.from, true; more; {
		p := piece{batch: b, from: from, to: b.to}
		if b.rows() > 0 { // only rows make a stage cut a batch
			p.to = min(b.to, from+1+l.r.IntN(2*b.rows()))
		}
		b.account(&p.chunk, p.from, p.to)
		l.pieces = append(l.pieces, p)
		from = p.to
		more = p.to < b.to
	}
	return nil
}

// crashPoint returns how many pieces get committed. It favours late points, and those that part a batch.
func (l *life) crashPoint() int {
	pieces := len(l.pieces) - l.r.IntN(1+len(l.pieces)/pick(l.r, 1, 4, 20))
	for n := pieces * l.r.IntN(2); n > 0; n-- {
		if p := l.pieces[n-1]; p.to < p.count {
			return n
		}
	}
	return pieces
}

// end commits so many pieces, and loses all else.
func (l *life) end(pieces int) {
	for _, p := range l.pieces[:pieces] {
		l.commit(p)
	}
	l.cover("a crash within a batch", pieces > 0 && l.pieces[pieces-1].to < l.pieces[pieces-1].count)
	if engine := l.task.join.engine; engine != nil {
		l.cover("results from disk", slices.ContainsFunc(engine.Stats().Operators, func(op multijoin.OperatorStats) bool { return op.FromDisk > 0 }))
	}
	l.must(l.task.join.close())
}

func (l *life) commit(p piece) {
	for _, f := range p.failed {
		letter := p.letter(int(f.record), f.cause)
		l.output[letterName(letter.Stream, letter.Partition, letter.Offset, letter.Reason)]++
		l.cover("late records", letter.Reason == "late")
	}
	for row := p.from; row < min(p.to, p.rows()); row++ {
		name := ""
		for _, tuple := range p.row(row) {
			_, packed, _ := strings.Cut(tuple, "<t")
			l.cover("unmatched results", tuple == "")
			if tuple == "" {
				name += "<>"
			} else {
				name += "<t" + packed
			}
		}
		l.output[name]++
	}
	for slot, next := range p.chunk.Next {
		l.checkpoints[l.task.partitions[slot]] = next
	}
	join := p.chunk.Join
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
	if p.committed != nil {
		p.committed()
	}
}
