package streamjoin

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"slices"
)

// mostRefusals bounds those that a task's state lists, since every commit writes it.
const mostRefusals = 10_000

// offsets ascend. States share them, so they may be appended to or cut, and never changed.
type offsets []int64

// from returns those at or after an offset.
func (o offsets) from(offset int64) offsets {
	i, _ := slices.BinarySearch(o, offset)
	return o[i:]
}

// MarshalJSON gives the differences as varints, in base64.
func (o offsets) MarshalJSON() ([]byte, error) {
	var data []byte
	var previous int64
	for _, offset := range o {
		data = binary.AppendUvarint(data, uint64(offset-previous))
		previous = offset
	}
	return json.Marshal(data)
}

// UnmarshalJSON reads what MarshalJSON gives.
func (o *offsets) UnmarshalJSON(text []byte) error {
	var data []byte
	if err := json.Unmarshal(text, &data); err != nil {
		return err
	}
	var offset int64
	for len(data) > 0 {
		difference, size := binary.Uvarint(data)
		if size <= 0 {
			return errors.New("its refused offsets are damaged")
		}
		offset += int64(difference)
		*o = append(*o, offset)
		data = data[size:]
	}
	return nil
}

// refuse lists some more records as refused. Beyond the most that it may list, it gives up the oldest.
func (t *trackState) refuse(more offsets, most int) {
	more = more.from(t.ListedFrom)
	if len(more) == 0 {
		return
	}
	if last := len(t.Refused) - 1; last < 0 || t.Refused[last] < more[0] {
		t.Refused = append(t.Refused, more...)
	} else { // a rebuild has refused them
		t.Refused = slices.Concat(t.Refused, more)
		slices.Sort(t.Refused)
	}
	if excess := len(t.Refused) - most; excess > 0 {
		t.ListedFrom = t.Refused[excess-1] + 1
		t.Refused = t.Refused[excess:]
	}
}

// A letterFinder returns the offsets of a track's records that have dead letters, from one up to another, ascending.
type letterFinder func(t trackState, from, to int64) ([]int64, error)

// findUnlisted completes each track's refusals by its dead letters, where the state does not list all that the rebuild
// will meet. That is only second best, since users may delete dead letters.
func (t *Task) findUnlisted(find letterFinder) error {
	for i, stored := range t.joiner.state.Tracks {
		if stored.Rebuild.Offset >= stored.ListedFrom {
			continue
		}
		unlisted, err := find(stored, stored.Rebuild.Offset, stored.ListedFrom)
		if err != nil {
			return err
		}
		t.tracks[i].refused = slices.Concat(offsets(unlisted), stored.Refused)
	}
	return nil
}
