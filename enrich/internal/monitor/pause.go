package monitor

import (
	"context"
	"fmt"

	"github.com/enrichd/enrichd/internal/api/status"
)

// Pause stops or resumes the reading.
func (c *Console) Pause(paused bool) {
	if !paused {
		c.pausedFor.Store(nil)
	}
	switch {
	case !c.Paused.Set(paused):
	case paused:
		c.log.Info("paused")
	default:
		c.log.Info("resumed")
	}
}

// PauseForFlood pauses the reading, since a transaction had too many dead letters.
func (c *Console) PauseForFlood(flood error) {
	why := fmt.Sprintf("paused: %v. Fix the cause and POST /api/v1/resume, "+
		`or send {"accept": true} with that to let the dead letters through`, flood)
	c.pausedFor.Store(&why)
	c.Paused.Set(true)
	c.log.Error(why)
}

// AcceptDeadLetters exempts all records that the topics hold now from `dead_letters.pause_at`.
func (c *Console) AcceptDeadLetters(ctx context.Context) error {
	m := c.latest.Load() // not the current one: after a flood, there is none until the next run has started
	if m == nil {
		return status.ErrNotRunning
	}
	c.Floods.Accept(m.surveyLogs(ctx))
	c.log.Info("accepting the dead letters of the records that the topics hold now")
	return nil
}
