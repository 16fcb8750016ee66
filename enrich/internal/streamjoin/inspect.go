package streamjoin

import (
	"errors"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/kafka"
)

// A Need is what the rebuild of a task asks of one partition.
type Need struct {
	From       int64 // the log must still hold the records from here on
	Checkpoint int64 // and the checkpoint must be this

	// Before this offset, only their dead letters tell which of those records were refused.
	ListedFrom int64
}

// Needs returns what a task's stored state needs. It returns nil if the file cannot go on from that state,
// and an error if only a newer enrichd could.
func Needs(file *config.Pipeline, stored []byte) (map[kafka.Partition]Need, error) {
	s, err := parseStateFor(stored, plan.Fingerprint(file))
	if errors.Is(err, errNewerState) {
		return nil, err
	} else if err != nil {
		return nil, nil //nolint:nilerr // CheckState tells why
	}
	tracks := map[kafka.Partition][]trackState{}
	for _, t := range s.Tracks {
		partition := kafka.Partition{Topic: file.Streams[t.Stream].Topic.Value, Index: t.Partition}
		tracks[partition] = append(tracks[partition], t)
	}
	needs := map[kafka.Partition]Need{}
	for partition, shared := range tracks {
		need := Need{From: shared[0].Rebuild.Offset}
		var reached []int64
		for _, t := range shared {
			need.From = min(need.From, t.Rebuild.Offset)
			need.ListedFrom = max(need.ListedFrom, t.ListedFrom)
			reached = append(reached, t.Read.Offset)
		}
		need.Checkpoint = s.checkpointOf(reached)
		needs[partition] = need
	}
	return needs, nil
}
