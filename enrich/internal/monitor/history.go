package monitor

import (
	"sync"

	"github.com/enrichd/enrichd/internal/api/status"
)

// history keeps a point for each second of the last ten minutes.
type history struct {
	mu     sync.Mutex
	points []status.Point
}

func (h *history) add(p status.Point) {
	const kept = 600
	h.mu.Lock()
	defer h.mu.Unlock()
	h.points = appendKeeping(h.points, p, kept)
}

func (h *history) all() []status.Point {
	h.mu.Lock()
	defer h.mu.Unlock()
	return append([]status.Point{}, h.points...)
}

// appendKeeping appends to a list that keeps only its last so many items.
func appendKeeping[T any](list []T, item T, kept int) []T {
	list = append(list, item)
	return list[max(0, len(list)-kept):]
}
