package multijoin

import (
	"cmp"
	"fmt"
	"os"
	"time"
)

// Settings are what can change while a Join runs.
type Settings struct {
	Memory    int64   // bytes, for state and merges together
	Policy    Policy  // the default is AdaptiveGlobal
	FlushAt   float64 // the share of the state's memory at which flushing starts; the default is 0.9
	FlushSize float64 // the share that one flush frees; the default is 0.05
}

func (s Settings) withDefaults() (Settings, error) {
	s.Policy = cmp.Or(s.Policy, AdaptiveGlobal)
	s.FlushAt = cmp.Or(s.FlushAt, 0.9)
	s.FlushSize = cmp.Or(s.FlushSize, 0.05)
	if policies[s.Policy] == nil {
		return s, fmt.Errorf("there is no flush policy %q", s.Policy)
	}
	if s.Memory <= 0 || !isShare(s.FlushAt) || !isShare(s.FlushSize) {
		return s, fmt.Errorf("memory must be positive, and FlushAt and FlushSize shares of it: %+v", s)
	}
	return s, nil
}

func isShare(f float64) bool { return f > 0 && f <= 1 }

// Options are what is fixed for the life of a Join.
type Options struct {
	// Dir is where runs are kept, in a folder of their own. The default is the system's for temporary files.
	Dir string
	// MaxDelay is the longest that a result stays unproduced because its records are on disk. The default is 10 s.
	MaxDelay time.Duration
	// Buffer is how many records may queue up while operators block for a merge that could be put off.
	// With 0 they never block for one.
	Buffer int
	// Maintenance is how statistics are kept from second to second. The default is EWMA.
	Maintenance Maintenance

	// A simulation sets these.
	interval time.Duration // of the statistics
	now      func() time.Time
}

func (o Options) withDefaults() (Options, error) {
	o.Dir = cmp.Or(o.Dir, os.TempDir())
	o.MaxDelay = cmp.Or(o.MaxDelay, 10*time.Second)
	o.Maintenance = cmp.Or(o.Maintenance, EWMA)
	o.interval = cmp.Or(o.interval, time.Second)
	if o.now == nil {
		o.now = time.Now
	}
	if o.Maintenance != EWMA && o.Maintenance != Recent && o.Maintenance != Average {
		return o, fmt.Errorf("there is no maintenance of statistics %q", o.Maintenance)
	}
	return o, nil
}
