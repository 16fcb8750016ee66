package upkeep

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A Request says where to move the chosen checkpoints. With neither To nor Offset they stay.
type Request struct {
	Choice
	To          config.Start
	Offset      *int64
	DropWindows bool // delete the state of the stream join, even where no checkpoint moves
	DryRun      bool
}

// A move is a request, worked out against a survey.
type move struct {
	*survey
	request Request
	chosen  []*position
	targets map[kafka.Partition]int64 // of the chosen positions
	change  store.Move

	rereadLetters    int64 // dead letters of records that will be read again
	unguardedLetters int64 // dead letters whose later changes will not be known

	dropsWindows bool // the state that goes is that of a stream join, and not only of `dedupe`
}

// Move moves checkpoints, all or none, and prints what that means.
func Move(
	ctx context.Context, file *config.Pipeline, sys plan.Systems, request Request, out io.Writer, log *slog.Logger,
) error {
	// A mistake in the request is reported before any waiting.
	m, err := locateMove(ctx, file, sys, request)
	if err != nil {
		return err
	}
	if !request.DryRun {
		if err := awaitStopped(ctx, file, sys, log); err != nil {
			return err
		}
		if err := sys.Store.Migrate(ctx); err != nil {
			return err
		}
		if err := m.addFoundTopics(ctx); err != nil {
			return err
		}
		m, err = locateMove(ctx, file, sys, request) // an instance may have been making its last commit
		if err != nil {
			return err
		}
	}
	if err := m.plan(ctx); err != nil {
		return err
	}
	if !request.DryRun {
		err := sys.Store.Move(ctx, m.change)
		if errors.Is(err, store.ErrCheckpointsChanged) {
			return running(err.Error())
		} else if err != nil {
			return err
		}
	}
	return m.report(out)
}

// addFoundTopics numbers the topics of a pattern as a run would, which must not take one that has been moved for new.
func (m *move) addFoundTopics(ctx context.Context) error {
	if plan.PatternOf(m.file) == nil {
		return nil
	}
	var topics []kafka.Topic
	for _, p := range m.positions {
		if p.partition.Index == 0 {
			topics = append(topics, kafka.Topic{Name: p.partition.Topic, ID: p.topicID})
		}
	}
	_, err := m.sys.Store.AddTopics(ctx, topics)
	return err
}

// locateMove finds the target of each chosen position.
func locateMove(ctx context.Context, file *config.Pipeline, sys plan.Systems, request Request) (*move, error) {
	s, err := newSurvey(ctx, file, sys)
	if err != nil {
		return nil, err
	}
	for _, p := range s.positions {
		if p.failure != nil {
			return nil, fmt.Errorf("asking Kafka: %w. Nothing was moved", p.failure)
		}
	}
	m := &move{survey: s, request: request, targets: map[kafka.Partition]int64{}}
	m.chosen, err = s.choose(request.Choice)
	if err != nil {
		return nil, err
	}
	switch {
	case request.Offset != nil:
		err = m.locateOffset(*request.Offset)
	case request.To != "":
		err = m.locateStart(ctx, request.To)
	}
	if err != nil {
		return nil, err
	}
	for partition := range m.targets {
		isLeftOut := func(p *position) bool { return p.recreated && !slices.Contains(m.chosen, p) }
		if slices.ContainsFunc(s.ofTopic(partition.Topic), isLeftOut) {
			return nil, s.mistakef("topic %q was created anew, so all of its partitions must move", partition.Topic)
		}
	}
	return m, nil
}

func (m *move) locateOffset(offset int64) error {
	if len(m.chosen) != 1 {
		return m.mistakef("an offset belongs to one partition; name it with --topic and --partition")
	}
	p := m.chosen[0]
	if offset < p.log.Start || offset > p.log.End {
		return m.mistakef("%v can be read from offsets %d to %d, not from %d", p.partition, p.log.Start, p.log.End, offset)
	}
	m.targets[p.partition] = offset
	return nil
}

func (m *move) locateStart(ctx context.Context, start config.Start) error {
	for _, topic := range m.topics {
		var spans []kafka.Span
		for _, p := range m.ofTopic(topic) {
			spans = append(spans, p.log)
		}
		offsets, err := source.Locate(ctx, m.sys.Kafka, topic, spans, start, m.now)
		if err != nil {
			return fmt.Errorf("asking Kafka: %w", err)
		}
		for _, p := range m.chosen {
			if p.partition.Topic == topic {
				m.targets[p.partition] = offsets[p.partition.Index]
			}
		}
	}
	return nil
}

// target returns where reading goes on after the move.
func (m *move) target(p *position) int64 {
	if target, ok := m.targets[p.partition]; ok {
		return target
	}
	return p.offset
}

// moves reports whether a position gets a new checkpoint. The same offset in another log counts.
func (m *move) moves(p *position) bool {
	target, chosen := m.targets[p.partition]
	staysPut := p.stored && p.inThisLog() && target == p.offset
	return chosen && !staysPut
}

// rewinds reports whether records that have been read will be read again.
func (m *move) rewinds(p *position) bool { return p.stored && !p.recreated && m.target(p) < p.kept }

func (m *move) plan(ctx context.Context) error {
	m.change.Seen = m.stored.Checkpoints
	m.planCheckpoints()
	if plan.HasUpsert(m.file) {
		if err := m.planChanges(ctx); err != nil {
			return err
		}
	}
	if err := m.planJoins(ctx); err != nil {
		return err
	}
	return m.planRereading(ctx)
}

func (m *move) planCheckpoints() {
	for _, topic := range m.topics {
		positions := m.ofTopic(topic)
		hasTarget := func(p *position) bool {
			_, ok := m.targets[p.partition]
			return ok
		}
		if !slices.ContainsFunc(positions, hasTarget) {
			continue
		}
		// A run applies `start` only to a topic without any checkpoint, so each partition gets one now.
		for _, p := range positions {
			if m.moves(p) || p.firstRun {
				c := store.Checkpoint{Partition: p.partition, TopicID: p.topicID, Offset: m.target(p)}
				m.change.To = append(m.change.To, c)
			}
		}
		for partition := range m.stored.Checkpoints {
			if partition.Topic == topic && int(partition.Index) >= len(positions) && positions[0].recreated {
				m.change.Removed = append(m.change.Removed, partition)
			}
		}
	}
}

// planChanges looks after the noted changes, which go by the offsets of the base topic.
func (m *move) planChanges(ctx context.Context) (err error) {
	m.change.Unguarded = map[kafka.Partition]kafka.Span{}
	m.change.Found = m.found
	for _, c := range m.change.To {
		if !m.isBase(c.Partition.Topic) {
			continue
		}
		p := m.find(c.Partition)
		if p.recreated || p.firstRun {
			m.change.ForgetChanges = m.found == nil // with a pattern, each log has its own changes
			continue
		}
		m.change.Base = append(m.change.Base, c)
		if p.truncated() { // other records take the offsets of the lost changes and letters
			m.change.Unguarded[p.partition] = kafka.Span{Start: min(p.kept, c.Offset), End: math.MaxInt64}
		}
	}
	switch {
	case m.change.ForgetChanges:
		m.unguardedLetters, err = m.sys.Store.CountAllLetters(ctx)
	case len(m.change.Unguarded) > 0:
		m.unguardedLetters, err = m.sys.Store.CountLettersIn(ctx, m.change.Unguarded)
	}
	return err
}

// planJoins finds the tasks whose state must go. A task that has no part in the move keeps its open windows.
func (m *move) planJoins(ctx context.Context) error {
	states, err := m.sys.Store.JoinStates(ctx)
	if err != nil {
		return err
	}
	for task, state := range states {
		needs, err := streamjoin.Needs(m.file, state)
		if err != nil {
			return err
		}
		if m.found != nil && needs != nil {
			needs = inTopic(needs, m.found.TopicOf(task))
		}
		if len(m.chosen) > 0 && (needs == nil || m.breaks(needs)) {
			m.change.Joins = append(m.change.Joins, task)
			m.dropsWindows = m.dropsWindows || streamjoin.StreamsOf(m.file, state) > 1
		}
	}
	return nil
}

// inTopic is for a task of a pattern, whose stored state does not name its topic.
func inTopic(needs map[kafka.Partition]streamjoin.Need, topic string) map[kafka.Partition]streamjoin.Need {
	named := map[kafka.Partition]streamjoin.Need{}
	for partition, need := range needs {
		named[kafka.Partition{Topic: topic, Index: partition.Index}] = need
	}
	return named
}

// breaks reports whether a task is chosen, and is to be dropped or could not be rebuilt after the move.
func (m *move) breaks(needs map[kafka.Partition]streamjoin.Need) bool {
	var chosen, broken bool
	for partition, need := range needs {
		p := m.find(partition)
		if p == nil { // it no longer exists
			return true
		}
		chosen = chosen || slices.Contains(m.chosen, p)
		broken = broken || !p.inThisLog() || m.target(p) != need.Checkpoint || need.From < p.log.Start
	}
	return chosen && (broken || m.request.DropWindows)
}
