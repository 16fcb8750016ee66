package streamjoin

// A history is the points at which a rebuild of one track could start, oldest first. It is never empty.
type history []rebuildPoint

const (
	pointsPerWindow = 64 // some dozens are enough to bound a rebuild
	mostPoints      = 4096
)

// add notes where the track stands, after the marks that lie among its latest records.
func (h history) add(marks []rebuildPoint, now rebuildPoint, window eventTime) history {
	if last := len(h) - 1; last > 0 && h[last].Latest-h[last-1].Latest <= window/pointsPerWindow {
		h = h[:last] // too close to the one before it to be worth keeping
	}
	if len(h) >= mostPoints { // a watermark is stuck, so nothing is trimmed: keep every other point
		for i := range mostPoints / 2 {
			h[i] = h[2*i]
		}
		h = h[:mostPoints/2]
	}
	h = append(h, marks...)
	return append(h, now)
}

// trim makes the first point the last one before which no record has an event time that is still needed.
func (h history) trim(needed eventTime) history {
	for len(h) > 1 && h[1].Latest < needed {
		h = h[1:]
	}
	return h
}
