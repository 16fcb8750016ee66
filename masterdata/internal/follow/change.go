package follow

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A change is what one transaction, or one notice, makes stale in one cache.
type change struct {
	follower *follower
	xid      uint32
	keys     []string
	all      bool
}

// add takes the key of a row, as Table.appendKey does.
func (c *change) add(parts []*string) {
	if !c.all {
		var known bool
		c.keys, known = c.follower.Table.appendKey(c.keys, parts)
		c.all = !known
	}
}

func (c *change) apply() {
	if c.all {
		c.follower.Cache.Invalidate()
		return
	}
	for _, key := range c.keys {
		c.follower.Cache.InvalidateKey(key)
	}
}

// A snapshot tells which transactions had ended. It has the low 32 bits of their IDs, as replication does.
type snapshot struct {
	next    uint32   // the first that had not begun
	running []uint32 // the earlier ones that had not ended
}

// parseSnapshot reads a pg_snapshot, like "10:20:10,14".
func parseSnapshot(text string) (snapshot, error) {
	var ids []uint32
	for field := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ':' || r == ',' }) {
		id, err := strconv.ParseUint(field, 10, 64)
		if err != nil {
			return snapshot{}, err
		}
		ids = append(ids, uint32(id))
	}
	if len(ids) < 2 {
		return snapshot{}, fmt.Errorf("%q is not a snapshot", text)
	}
	return snapshot{ids[1], ids[2:]}, nil
}

// ended compares by subtraction, because transaction IDs wrap around.
func (s snapshot) ended(xid uint32) bool {
	return int32(xid-s.next) < 0 && !slices.Contains(s.running, xid)
}
