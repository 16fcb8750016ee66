package config

import "time"

// DeadLetters says how many dead letters are too many, and how long they are kept.
type DeadLetters struct {
	PauseAt float64       // the share of the latest records above which the pipeline pauses; 0 is never
	Keep    time.Duration // 0 is for ever
}

func readDeadLetters(f field) DeadLetters {
	m := f.mapping("pause_at", "keep")
	var settings DeadLetters
	pauseAt := m.get("pause_at")
	if word, ok := pauseAt.word(); ok && word != "never" {
		settings.PauseAt = pauseAt.share(0)
	}
	keep := m.get("keep")
	if word, ok := keep.word(); ok && word != "forever" {
		settings.Keep = keep.duration(0, time.Second, 3650*day)
	}
	return settings
}
