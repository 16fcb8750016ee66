// Package stuck explains why reading cannot go on without losing or repeating records, and how to go on anyway.
package stuck

import (
	"errors"
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
)

// An Error needs a decision by the user, so no retry helps.
type Error struct {
	cause  error
	advice string
}

func (e *Error) Error() string { return e.cause.Error() + ". " + e.advice }

func (e *Error) Unwrap() error { return e.cause }

// Join adds the way forward to the reason why a stream join cannot be rebuilt.
func Join(pipeline string, cause error) error {
	const advice = "To start from the beginning, give the pipeline a new name. " +
		"To give up the results of the windows that are open and go on from the checkpoints, " +
		"stop all instances, run this in the warehouse and start again: "
	return &Error{cause: cause, advice: advice + dropJoinSQL(pipeline)}
}

// Reading adds the way forward to an error of reading a partition. It returns other errors as they are.
func Reading(file *config.Pipeline, err error) error {
	a := advisor{file: file, cause: err}
	if e, ok := errors.AsType[*fetch.OffsetsDeletedError](err); ok {
		return a.move("accept the loss and go on from the oldest record that is left", e.Partition, e.Start)
	}
	if e, ok := errors.AsType[*fetch.OffsetAheadError](err); ok {
		return a.move("go on from the end of this log, which was cut short or created anew", e.Partition, e.End)
	}
	if e, ok := errors.AsType[*fetch.TruncatedError](err); ok {
		return a.move("keep what was loaded of them and read the records that take their place", e.Partition, e.From)
	}
	if e, ok := errors.AsType[*fetch.TopicRecreatedError](err); ok {
		sql := "DELETE FROM enrichd.checkpoints" + a.whereTopic(e.Topic) + ";"
		return a.advise("read the new topic from where `start` says", sql)
	}
	return err
}

type advisor struct {
	file  *config.Pipeline
	cause error
}

func (a advisor) whereTopic(topic string) string {
	return fmt.Sprintf(" WHERE pipeline = %s AND topic = %s", literal(a.file.Name), literal(topic))
}

func (a advisor) move(intent string, partition kafka.Partition, offset int64) error {
	sql := fmt.Sprintf("UPDATE enrichd.checkpoints SET next_offset = %d%s AND kafka_partition = %d;",
		offset, a.whereTopic(partition.Topic), partition.Index)
	return a.advise(intent, sql)
}

func (a advisor) advise(intent, sql string) error {
	if len(a.file.Streams) > 1 { // a join's state does not fit checkpoints that have been moved
		intent += ", without the windows that are open"
		sql += " " + dropJoinSQL(a.file.Name)
	}
	advice := fmt.Sprintf("To %s, run this in the warehouse and start again: %s", intent, sql)
	return &Error{cause: a.cause, advice: advice}
}

func dropJoinSQL(pipeline string) string {
	return "DELETE FROM enrichd.joins WHERE pipeline = " + literal(pipeline) + ";"
}

func literal(s string) string { return "'" + strings.ReplaceAll(s, "'", "''") + "'" }
