package streamjoin

import (
	"strings"
	"testing"
)

const twoStreams = `
name: test
streams:
  - {name: a, topic: first}
  - {name: b, topic: second, join: {key: {x: a.x}, within: 1s}}
output: {topic: results, columns: {name: a.name}}
`

func TestResumeRefusesWhatTheStateDoesNotFit(t *testing.T) {
	j := bindJoin(t, twoStreams)
	tracks := []ClaimedTrack{{Stream: 0, Offset: 7}, {Stream: 1}}
	stored, err := emptyState(j).forTracks(j, tracks)
	if err != nil {
		t.Fatal(err)
	}
	for cause, now := range map[string][]ClaimedTrack{
		"first partition 0 has been moved from 7 to 9": {{Stream: 0, Offset: 9}, tracks[1]},
		"second has no partition 0":                    tracks[:1],
	} {
		if _, err := stored.forTracks(j, now); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestADamagedStateIsRefused(t *testing.T) {
	for _, stored := range []string{
		`[]`,
		`{"fingerprint": "\n\n", "watermarks": [0]}`,
		`{"fingerprint": "\n", "watermarks": [0], "tracks": [{"stream": 1}]}`,
	} {
		if _, err := parseState([]byte(stored)); err == nil {
			t.Errorf("%s passes as a state", stored)
		}
	}
}
