package fetch

import (
	"errors"
	"fmt"

	"github.com/enrichd/enrichd/internal/kafka"
)

var errCorrupt = errors.New("corrupt record batch")

// OffsetsDeletedError means that records were deleted before they were read.
type OffsetsDeletedError struct {
	Partition kafka.Partition
	Offset    int64 // the next to read
	Start     int64 // the oldest that is left
}

func (e *OffsetsDeletedError) Error() string {
	return fmt.Sprintf("%v: offsets %d to %d were deleted before they were read", e.Partition, e.Offset, e.Start-1)
}

// OffsetAheadError means that the log is shorter than the position to read from.
type OffsetAheadError struct {
	Partition kafka.Partition
	Offset    int64 // the next to read
	End       int64 // the high watermark
}

func (e *OffsetAheadError) Error() string {
	return fmt.Sprintf("%v: the next offset to read is %d, but the log ends at %d", e.Partition, e.Offset, e.End)
}

// TruncatedError means that a new leader lacks records that have been read, as after an unclean election.
type TruncatedError struct {
	Partition kafka.Partition
	Offset    int64 // the next to read
	From      int64 // the first that is lost, and that other records may have taken since
}

func (e *TruncatedError) Error() string {
	return fmt.Sprintf("%v: offsets %d to %d were read, but the new leader has lost them", e.Partition, e.From, e.Offset-1)
}

// TopicRecreatedError means that the name now belongs to a topic with another ID.
type TopicRecreatedError struct {
	Topic string
}

func (e *TopicRecreatedError) Error() string {
	return fmt.Sprintf("topic %q was deleted and created anew", e.Topic)
}
