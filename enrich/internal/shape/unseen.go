package shape

import (
	"time"

	"github.com/enrichd/enrichd/enrich/internal/flow"
)

// An unseen warns of the members that no element of a computed array has held. The decoder does that for an array that
// is a field. A nil unseen does nothing.
type unseen struct {
	unnest   *unnest
	warn     flow.Warn
	reviewAt time.Time // zero before the first batch
}

// reviewAfter keeps a member from being called missing at the first element that lacks it.
const reviewAfter = 3 * time.Second

// review is reviewNow, if that is due.
func (u *unseen) review(now time.Time) {
	if u == nil || now.Before(u.reviewAt) {
		return
	}
	if !u.reviewAt.IsZero() {
		u.reviewNow()
	}
	u.reviewAt = now.Add(reviewAfter)
}

func (u *unseen) reviewNow() {
	if u != nil {
		name := u.unnest.Name.Value
		u.warn(u.unnest.Blame+"unnest "+name, u.unnest.reader.Unseen(name))
	}
}
