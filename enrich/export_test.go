package enrich

import "github.com/jonboulle/clockwork"

// SetClock replaces the clock of a pipeline that has not been run.
func (p *Pipeline) SetClock(clock clockwork.Clock) { p.clock = clock }
