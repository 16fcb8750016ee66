package source

import (
	"cmp"
	"context"
	"errors"
	"maps"

	"github.com/enrichd/enrichd/enrich/internal/stuck"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// unknownEnd is the end of a partition whose leader did not answer at the start of the run. The others are read
// meanwhile, and the run lasts until that partition too has been read to where it ends when its leader first answers.
const unknownEnd = -1

// unknown returns the partitions whose end is not known yet.
func (e Ends) unknown() (partitions []kafka.Partition) {
	for p, end := range e {
		if end == unknownEnd {
			partitions = append(partitions, p)
		}
	}
	return partitions
}

// foundEnds are a run's ends once more of them are known, or why the run cannot go on.
type foundEnds struct {
	ends Ends
	err  error
}

// findEnds is a goroutine. It sends to s.found until all ends are known, and with a pattern whenever a topic is gone.
func (s *Source) findEnds(ctx context.Context) {
	client := s.options.Systems.Kafka
	outage := client.NewOutage("the end of a Kafka partition")
	defer client.DropOutage(outage)
	ends := s.options.Ends
	mayVanish := ends != nil && s.options.Plan.Pattern() != nil
	ids := map[string]string{}
	for attempt := 0; mayVanish || len(ends.unknown()) > 0; attempt++ {
		if backoff.Wait(ctx, attempt) != nil {
			return
		}
		more := maps.Clone(ends)
		var err error
		if mayVanish {
			err = s.dropDeletedEnds(ctx, more, ids)
		}
		if err == nil && len(more.unknown()) > 0 {
			err = stuck.Reading(s.options.Plan.Config, s.askEnds(ctx, more))
		}
		if err == nil {
			outage.Over()
		}
		_, isStuck := errors.AsType[*stuck.Error](err)
		if err != nil && !isStuck && ctx.Err() == nil {
			outage.Failed(err)
		}
		found := foundEnds{ends: more}
		if isStuck {
			found.err = err
		} else if maps.Equal(more, ends) {
			continue
		}
		select {
		case s.found <- found:
		case <-ctx.Done():
			return
		}
		ends = more
	}
}

// askEnds fills in as many unknown ends as it can.
func (s *Source) askEnds(ctx context.Context, ends Ends) (failure error) {
	sys := s.options.Systems
	checkpoints, err := sys.Store.Checkpoints(ctx) // before the spans, as in Seed
	if err != nil {
		return err
	}
	for topic, partitions := range byTopic(ends.unknown()) {
		answers, err := sys.Kafka.EachSpan(ctx, topic)
		failure = cmp.Or(failure, err)
		for _, p := range partitions {
			if int(p.Index) >= len(answers) {
				continue
			}
			answer := answers[p.Index]
			if answer.Err != nil {
				failure = cmp.Or(failure, answer.Err)
				continue
			}
			if err := verifyEnd(ctx, sys.Kafka, checkpoints[p], answer.End); err != nil {
				return err
			}
			ends[p] = answer.End
		}
	}
	return failure
}

// verifyEnd makes sure that a log continues a checkpoint at or past the end of the run. No feed will find that out.
func verifyEnd(ctx context.Context, client *conn.Client, checkpoint store.Checkpoint, end int64) error {
	if checkpoint.Offset < end || checkpoint.Offset == 0 {
		return nil
	}
	if err := fetch.Verify(ctx, client, checkpoint.Partition, positionOf(checkpoint)); err != nil {
		return err
	}
	if checkpoint.Offset > end {
		return &fetch.OffsetAheadError{Partition: checkpoint.Partition, Offset: checkpoint.Offset, End: end}
	}
	return nil
}

func positionOf(c store.Checkpoint) fetch.Position {
	return fetch.Position{Offset: c.Offset, Epoch: c.LeaderEpoch}
}

// adoptEnds belongs to Run's goroutine.
func (s *Source) adoptEnds(ends Ends) {
	s.runEnds.Store(&ends)
	for _, t := range s.tasks {
		if t.join == nil && t.tracks != nil && s.atEnd(t.tracks[0]) {
			t.tracks[0].feed.Close() // it would keep its part of the buffer
		}
	}
}

// ends returns those of the run, or nil if it has none. Any goroutine may call it.
func (s *Source) ends() Ends { return *s.runEnds.Load() }
