package enrich

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/deadletter"
)

// A lookup with `wait` sets a record without a master row aside in enrichd.waiting. The waiter brings it back.

// wait returns what a row without a master row waits for, or nil if it is not to wait any longer.
func (s *lookupStage) wait(p *pending, row int, rejected hybridjoin.Rows) *deadletter.Wait {
	const longestKey = 2000 // that the index of enrichd.waiting takes
	now := time.Now()
	w := &deadletter.Wait{Lookup: s.waitName, RowsSeen: hashRows(rejected), Since: now}
	if p.stored != nil {
		w.Since = cmp.Or(p.stored.records[p.recordOf[row]].Since, now)
	}
	key, _, possible, _ := s.keyOf(nil, p.row(row))
	w.Key, w.Due = string(key), w.Since.Add(s.Wait)
	if !possible || !now.Before(w.Due) || p.lease == nil {
		return nil
	}
	// An earlier lookup may come to give it another key, which only a run through the pipeline shows.
	// That writes the record again, so it is done less often as the record ages.
	chained := slices.ContainsFunc(s.scope.slots, func(x slot) bool { return x.source >= len(s.scope.streams) })
	if again := now.Add(max(roundEvery, now.Sub(w.Since)/4)); chained && again.Before(w.Due) {
		w.Due = again
	}
	if len(key) > longestKey {
		w.Lookup = ""
		w.Key = ""
		w.Due = now
	}
	return w
}

// waitNameOf names what a lookup's records wait for. Stored keys and times hold only under the same name.
func waitNameOf(l *lookupPlan) string {
	var key []string
	for _, part := range l.Key {
		key = append(key, part.Name.Value, part.Expr.Value)
	}
	return fmt.Sprintf("%s %016x", l.Name.Value, xxhash.Sum64String(fmt.Sprintf("%s %q %v", l.table.KeyForm(), key, l.Wait)))
}

// hashRows is 0 for no rows, never negative, and does not depend on their order.
func hashRows(rows hybridjoin.Rows) (hash int64) {
	for !rows.Empty() {
		var row string
		row, rows = rows.Next()
		hash = (hash + int64(xxhash.Sum64String(row)>>2) + 1) & math.MaxInt64
	}
	return hash
}
