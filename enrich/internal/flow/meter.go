package flow

import (
	"sync"
	"time"
)

// A Meter adds up the time that a stage has spent on something. What may take long is put between Begin and End,
// so that it counts while it lasts. It measures work, and so goes by real time, whatever the pipeline's clock says.
// Any goroutine may use it.
type Meter struct {
	mu    sync.Mutex
	ended time.Duration
	began time.Time // zero unless a span is open
}

// Since adds a span that ends now.
func (m *Meter) Since(start time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.ended += time.Since(start)
}

// Begin opens a span. Only one may be open.
func (m *Meter) Begin() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.began = time.Now()
}

// End closes the open span.
func (m *Meter) End() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.ended += time.Since(m.began)
	m.began = time.Time{}
}

// Open returns the length of the open span, or 0.
func (m *Meter) Open() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.began.IsZero() {
		return 0
	}
	return time.Since(m.began)
}

// Total includes the open span.
func (m *Meter) Total() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.began.IsZero() {
		return m.ended
	}
	return m.ended + time.Since(m.began)
}
