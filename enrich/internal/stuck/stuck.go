// Package stuck explains why reading cannot go on without losing or repeating records, and how to go on anyway.
package stuck

import (
	"errors"
	"fmt"
	"regexp"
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

// Join adds the way forward to the reason why a stream join or `dedupe` cannot be rebuilt. The state was made for
// so many streams, which the file may no longer have.
func Join(file *config.Pipeline, streams int, cause error) error {
	loss := "give up the results of the windows that are open"
	if streams == 1 {
		loss = "forget the keys seen so far, so that their repeats are loaded,"
	}
	advice := "To start from the beginning, give the pipeline a new name. To " + loss + " and go on from the checkpoints, "
	return &Error{cause: cause, advice: advice + runOffsets(file, "--drop-windows")}
}

func onlyDedupe(file *config.Pipeline) bool {
	return len(file.Streams) == 1 && file.Streams[0].Dedupe != nil
}

// Reading adds the way forward to an error of reading a partition. It returns other errors as they are.
func Reading(file *config.Pipeline, err error) error {
	advise := func(intent, flags string) error {
		if len(file.Streams) > 1 { // a join's state does not fit checkpoints that have been moved
			intent += ", without the windows that are open"
		} else if onlyDedupe(file) {
			intent += ", without the keys that dedupe has seen"
		}
		return &Error{cause: err, advice: "To " + intent + ", " + runOffsets(file, flags)}
	}
	if _, ok := errors.AsType[*fetch.OffsetsDeletedError](err); ok {
		return advise("accept the loss and go on from the oldest record that is left", "--to earliest --expired")
	}
	if e, ok := errors.AsType[*fetch.OffsetAheadError](err); ok {
		return advise("go on from the end of this log, which was cut short or created anew", toOffset(e.Partition, e.End))
	}
	if e, ok := errors.AsType[*fetch.TruncatedError](err); ok {
		const intent = "keep what was loaded of them and read the records that take their place"
		return advise(intent, toOffset(e.Partition, e.From))
	}
	if e, ok := errors.AsType[*fetch.TopicRecreatedError](err); ok {
		return advise("read the new topic from its first record", "--topic "+e.Topic+" --to earliest")
	}
	return err
}

func toOffset(partition kafka.Partition, offset int64) string {
	return fmt.Sprintf("--topic %s --partition %d --to-offset %d", partition.Topic, partition.Index, offset)
}

// runOffsets ends a message with a command that can be pasted into a shell.
func runOffsets(file *config.Pipeline, flags string) string {
	path := file.Streams[0].Name.Pos.File
	if !plainWord.MatchString(path) {
		path = "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	}
	return "stop all instances, run this and start again: enrichd offsets -c " + path + " " + flags
}

var plainWord = regexp.MustCompile(`^[\w./:-]+$`)
