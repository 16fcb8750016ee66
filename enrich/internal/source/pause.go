package source

import (
	"sync/atomic"

	"github.com/enrichd/enrichd/enrich/internal/flow"
)

// A Pause keeps a source from reading, while its feeds, leases and place in the group stay.
// It outlasts a run, and any goroutine may use it.
type Pause struct {
	on      atomic.Bool
	changed flow.Signal
}

// NewPause returns a pause that is off.
func NewPause() *Pause { return &Pause{changed: flow.NewSignal()} }

// On reports whether reading is paused.
func (p *Pause) On() bool { return p.on.Load() }

// Set pauses or resumes, and reports whether that is a change.
func (p *Pause) Set(on bool) (changed bool) {
	changed = p.on.Swap(on) != on
	if changed {
		p.changed.Raise()
	}
	return changed
}
