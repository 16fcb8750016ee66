package flow

// Warn replaces the warnings that come from one origin, such as a stream. A stage calls it from any goroutine.
type Warn func(origin string, warnings []string)
