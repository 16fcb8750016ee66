package enrich

import (
	"sync"
	"time"
)

// A meter adds up the time that a stage has spent on something. What may take long is put between begin and end,
// so that it counts while it lasts.
type meter struct {
	mu    sync.Mutex
	ended time.Duration
	began time.Time // zero unless a span is open
}

// since adds a span that ends now.
func (m *meter) since(start time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.ended += time.Since(start)
}

// begin opens a span. Only one may be open.
func (m *meter) begin() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.began = time.Now()
}

func (m *meter) end() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.ended += time.Since(m.began)
	m.began = time.Time{}
}

// total includes the open span.
func (m *meter) total() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.began.IsZero() {
		return m.ended
	}
	return m.ended + time.Since(m.began)
}
