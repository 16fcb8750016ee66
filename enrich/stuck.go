package enrich

import (
	"errors"
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
)

// A stuckError says that reading cannot go on without losing or repeating records, and how to go on anyway.
type stuckError struct {
	cause  error
	advice string
}

func (e *stuckError) Error() string { return e.cause.Error() + ". " + e.advice }
func (e *stuckError) Unwrap() error { return e.cause }

func literal(s string) string { return "'" + strings.ReplaceAll(s, "'", "''") + "'" }

func dropJoinSQL(pipeline string) string {
	return "DELETE FROM enrichd.joins WHERE pipeline = " + literal(pipeline) + ";"
}

func dropJoinAdvice(pipeline string) string {
	return "To start from the beginning, give the pipeline a new name. To give up the results of the windows that are open and go on " +
		"from the checkpoints, stop all instances, run this in the warehouse and start again: " + dropJoinSQL(pipeline)
}

// misfit names the first difference between the joins that a checkpoint was made for and those of the file.
func misfit(stored, now string) error {
	was := strings.Split(stored, "\n")
	is := strings.Split(now, "\n")
	for i := range min(len(was), len(is)) {
		if was[i] != is[i] && len(was) == len(is) {
			return fmt.Errorf("the stream joins no longer fit the checkpoint, which was made for (%s), not for (%s)", was[i], is[i])
		}
	}
	return fmt.Errorf("the stream joins no longer fit the checkpoint, which was made for %d streams", len(was)-1)
}

// errReplayDeleted is wrapped where the offsets that are gone were read before.
var errReplayDeleted = errors.New("the stream join needs them to rebuild its state")

func replayError(err error, tr *track) error {
	if e, ok := errors.AsType[*fetch.OffsetsDeletedError](err); ok && e.Start <= tr.committed {
		return fmt.Errorf("%v: retention has deleted offsets %d to %d, and %w", e.Partition, e.Offset, e.Start-1, errReplayDeleted)
	}
	return err
}

// stuck adds the way forward to a feed's error.
func (p *Pipeline) stuck(err error) error {
	name := p.config.Name
	advise := func(intent, sql, topic, rest string) error {
		sql += fmt.Sprintf(" WHERE pipeline = %s AND topic = %s%s;", literal(name), literal(topic), rest)
		if len(p.config.Streams) > 1 {
			intent, sql = intent+", without the windows that are open", sql+" "+dropJoinSQL(name)
		}
		return &stuckError{err, fmt.Sprintf("To %s, run this in the warehouse and start again: %s", intent, sql)}
	}
	move := func(intent string, partition kafka.Partition, to int64) error {
		return advise(intent, fmt.Sprint("UPDATE enrichd.checkpoints SET next_offset = ", to), partition.Topic, fmt.Sprint(" AND kafka_partition = ", partition.Index))
	}
	if errors.Is(err, errReplayDeleted) {
		return &stuckError{err, dropJoinAdvice(name)}
	}
	if e, ok := errors.AsType[*fetch.OffsetsDeletedError](err); ok {
		return move("accept the loss and go on from the oldest record that is left", e.Partition, e.Start)
	}
	if e, ok := errors.AsType[*fetch.OffsetAheadError](err); ok {
		return move("go on from the end of this log, which was cut short or created anew", e.Partition, e.End)
	}
	if e, ok := errors.AsType[*fetch.TruncatedError](err); ok {
		return move("keep what was loaded of them and read the records that take their place", e.Partition, e.From)
	}
	if e, ok := errors.AsType[*fetch.TopicRecreatedError](err); ok {
		return advise("read the new topic from where `start` says", "DELETE FROM enrichd.checkpoints", e.Topic, "")
	}
	return err
}
