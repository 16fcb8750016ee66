package streamjoin

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/stuck"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/util/printable"
	"github.com/enrichd/enrichd/multijoin"
)

// An eventTime is microseconds since 1970.
type eventTime = multijoin.Time

// stateVersion is the form of a state, of its fingerprint and of its task's ledger. A release that changes
// any of them raises it, and goes on reading the earlier ones.
//
// Version 1 lists no refused records, and gives a partition that several streams read the checkpoint of the slowest.
const stateVersion = 2

// A state is a task's checkpoint: the JSON in enrichd.joins. It never changes once it has been passed on.
type state struct {
	Version     int          `json:"version"`
	Fingerprint string       `json:"fingerprint"`
	Tracks      []trackState `json:"tracks"`

	// At the settled point:
	Watermarks []eventTime `json:"watermarks"` // by stream
	Horizon    eventTime   `json:"horizon"`    // the base time before which no result was left to come
}

// A trackState is one partition of one stream. Its three offsets ascend.
type trackState struct {
	Stream    int   `json:"stream"`
	Partition int32 `json:"partition"`

	Rebuild rebuildPoint `json:"replay"`  // where reading starts after a restart
	Settled int64        `json:"settled"` // the offset of the settled point
	Read    point        `json:"read"`    // the dead letters of the records before it are committed
	Idle    []point      `json:"idle"`    // where idleness has advanced the stream time, and to what

	// Refused are the records from Rebuild on that are dead letters. It lists none before the offset ListedFrom.
	Refused    offsets `json:"refused,omitempty"`
	ListedFrom int64   `json:"listed_from,omitempty"`

	// Ahead is set if Read lies inside a single stream's batch. No record before Read is later.
	Ahead *eventTime `json:"ahead,omitempty"`
}

// A point is an offset, and the partition's stream time just before it: the greatest event time so far.
type point struct {
	Offset int64     `json:"offset"`
	Time   eventTime `json:"time"`
}

// A rebuildPoint is where a rebuild can start, once no record before it is needed.
type rebuildPoint struct {
	point
	Latest eventTime `json:"latest"` // of those records; idleness may have taken the stream time further
}

// errNewerState is wrapped where the state is sound, so that nobody is advised to drop it.
var errNewerState = errors.New("upgrade enrichd")

func parseState(stored []byte) (*state, error) {
	s := &state{}
	err := json.Unmarshal(stored, s) // which reads the version even if other fields have changed their types
	if s.Version > stateVersion {
		return nil, fmt.Errorf("the checkpoint of the stream join is at version %d, newer than this enrichd knows (%d); %w",
			s.Version, stateVersion, errNewerState)
	}
	if err == nil && !s.consistent() {
		err = errors.New("its streams do not add up")
	}
	if err != nil {
		return nil, fmt.Errorf("the checkpoint of the stream join cannot be read: %w", err)
	}
	if s.Version == 1 {
		for i := range s.Tracks {
			s.Tracks[i].ListedFrom = s.Tracks[i].Read.Offset
		}
	}
	return s, nil
}

func (s *state) consistent() bool {
	streams := strings.Count(s.Fingerprint, "\n")
	unknownStream := func(t trackState) bool { return t.Stream < 0 || t.Stream >= streams }
	return len(s.Watermarks) == streams && !slices.ContainsFunc(s.Tracks, unknownStream)
}

// parseStateFor also makes sure that joins with this fingerprint can go on from the state.
func parseStateFor(stored []byte, fingerprint string) (*state, error) {
	s, err := parseState(stored)
	if err != nil {
		return nil, err
	}
	changed := "the stream joins no longer fit the checkpoint, which was made for"
	if len(s.Watermarks) == 1 {
		changed = "the stream and its dedupe no longer fit the checkpoint, which was made for"
	}
	was := strings.Split(s.Fingerprint, "\n")
	is := strings.Split(fingerprint, "\n")
	if len(s.Watermarks) == 1 && !strings.Contains(fingerprint, ", dedupe ") {
		return nil, errors.New("the checkpoint was made with dedupe, which the file no longer has")
	}
	if len(was) != len(is) {
		return nil, fmt.Errorf("%s %s", changed, printable.Count(int64(len(was)-1), "stream"))
	}
	for line := range was {
		if !plan.CanFollow(is[line], was[line]) {
			return nil, fmt.Errorf("%s (%s), not for (%s)", changed, was[line], is[line])
		}
	}
	return s, nil
}

// refuseState adds the way forward to the reason why a stored state cannot be used.
func refuseState(file *config.Pipeline, stored []byte, cause error) error {
	if errors.Is(cause, errNewerState) {
		return cause
	}
	return stuck.Join(file, StreamsOf(file, stored), cause)
}

// StreamsOf returns how many streams a stored state was made for. One means `dedupe` alone.
// If the state cannot be read, it goes by the file.
func StreamsOf(file *config.Pipeline, stored []byte) int {
	s, err := parseState(stored)
	if err != nil {
		return len(file.Streams)
	}
	return len(s.Watermarks)
}

// CheckState returns why a file cannot go on from a task's stored state, or nil.
func CheckState(file *config.Pipeline, stored []byte) error {
	if _, err := parseStateFor(stored, plan.Fingerprint(file)); err != nil {
		return refuseState(file, stored, err)
	}
	return nil
}

// SettledTo reports whether a task's stored state has every result of the records before some offsets committed.
func SettledTo(j *plan.Join, stored []byte, ends map[kafka.Partition]int64) (bool, error) {
	s, err := parseState(stored)
	if err != nil {
		return false, err
	}
	for _, t := range s.Tracks {
		if t.Settled < ends[t.partition(j)] {
			return false, nil
		}
	}
	return true, nil
}

func (t *trackState) partition(j *plan.Join) kafka.Partition {
	return kafka.Partition{Topic: j.Streams[t.Stream].Topic.Value, Index: t.Partition}
}
