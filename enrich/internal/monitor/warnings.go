package monitor

import (
	"log/slog"
	"maps"
	"slices"
	"sync"
)

// warnings are what deserves a look at present. Each is logged when it appears.
type warnings struct {
	log      *slog.Logger
	mu       sync.Mutex
	byOrigin map[string][]string
}

func (w *warnings) set(origin string, now []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, warning := range now {
		if !slices.Contains(w.byOrigin[origin], warning) {
			w.log.Warn(warning)
		}
	}
	w.byOrigin[origin] = now
}

func (w *warnings) all() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	all := []string{}
	for _, origin := range slices.Sorted(maps.Keys(w.byOrigin)) {
		all = append(all, w.byOrigin[origin]...)
	}
	return all
}
