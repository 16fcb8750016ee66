package enrich

import (
	"sync/atomic"
	"time"
)

// A meter adds up the time that a stage has spent on something.
type meter struct{ nanos atomic.Int64 }

func (m *meter) since(start time.Time) { m.nanos.Add(int64(time.Since(start))) }

func (m *meter) total() time.Duration { return time.Duration(m.nanos.Load()) }
