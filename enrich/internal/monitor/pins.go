package monitor

import (
	"slices"
	"sync"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/multijoin"
)

// pins are the settings that the user has chosen, in the file and then over HTTP.
// They outlast a run, but not the process.
type pins struct {
	mu      sync.Mutex
	lookups []costmodel.Pins
	join    multijoin.Settings // but for its Memory, which is the tuner's
}

func newPins(file *config.Pipeline) *pins {
	p := &pins{join: multijoin.Settings{
		Policy:    multijoin.Policy(file.Joins.FlushPolicy),
		FlushAt:   file.Joins.FlushAt,
		FlushSize: file.Joins.FlushSize,
	}}
	for _, l := range file.AllLookups() {
		p.lookups = append(p.lookups, costmodel.Pins{
			HotBytes:     l.Tuning.HotBytes,
			WaitingBytes: l.Tuning.WaitingBytes,
			Probe:        (*hybridjoin.ProbeKind)(l.Tuning.Probe),
			ProbeRows:    l.Tuning.ProbeRows,
		})
	}
	return p
}

func (p *pins) ofLookups() []costmodel.Pins {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.lookups)
}

func (p *pins) setLookup(i int, pins costmodel.Pins) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lookups[i] = pins
}

func (p *pins) ofJoin() multijoin.Settings {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.join
}

func (p *pins) setJoin(settings multijoin.Settings) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.join = settings
}
