package admin

import (
	"strconv"

	"github.com/enrichd/enrichd/internal/api/status"
)

// members gives tasks only of this instance: the others are scraped too,
// and a member's ID as a label would change with each start.
func (m metrics) members(members []status.Member) {
	standingBy := 0
	for _, member := range members {
		if len(member.Tasks) == 0 {
			standingBy++
		}
		if member.Self {
			m.tasks(member)
		}
	}
	m.gauge("members", "Instances of the pipeline, as this one sees them.", float64(len(members)))
	m.gauge("members_standing_by", "Instances without a task.", float64(standingBy))
}

func (m metrics) tasks(self status.Member) {
	m.gauge("tasks", "Tasks of this instance; 0 while it stands by.", float64(len(self.Tasks)))
	if self.MemoryBudget == 0 {
		return
	}
	for _, t := range self.Tasks {
		id := strconv.Itoa(int(t.ID))
		m.gauge("task_memory_bytes", "A task's join state in memory.", float64(t.MemoryBytes), "task", id)
		m.gauge("task_disk_bytes", "A task's join state on disk.", float64(t.DiskBytes), "task", id)
		m.gauge("task_productivity", "A task's results a second for each MiB of its state.", t.Productivity, "task", id)
	}
}
