package adapt

import (
	"fmt"
	"testing"

	"github.com/enrichd/enrichd/internal/status"
)

func task(id int32, memory int64, rate float64) status.Task {
	return status.Task{ID: id, MemoryBytes: memory, ResultRate: rate, Productivity: rate / float64(memory)}
}

func TestDecide(t *testing.T) {
	spilled, replaying := task(1, 20, 900), task(9, 10, 0)
	spilled.DiskBytes, replaying.Replaying = 5, true
	type tasks = []status.Task
	for name, c := range map[string]struct {
		a, b   tasks
		active bool
		want   string
	}{
		"half the difference, the most productive first":  {tasks{task(0, 20, 1), task(1, 20, 9), task(2, 20, 5), task(3, 30, 1)}, tasks{task(9, 10, 1)}, false, "move [1 2] a to b"},
		"to one that stands by":                           {tasks{task(0, 40, 1), task(1, 40, 2)}, nil, false, "move [1] a to b"},
		"never a task with spilled state":                 {tasks{task(0, 20, 1), spilled, task(2, 20, 5)}, tasks{task(9, 20, 1)}, false, "move [2] a to b"},
		"not at a ratio of 0.8":                           {tasks{task(0, 90, 1), task(1, 10, 1)}, tasks{task(9, 80, 1)}, false, ""},
		"just below it":                                   {tasks{task(0, 90, 1), task(1, 10, 1)}, tasks{task(9, 79, 1)}, false, "move [1] a to b"},
		"not a task that would turn the difference round": {tasks{task(0, 80, 1)}, nil, false, ""},
		"not while state is small":                        {tasks{task(0, 10, 1), task(1, 10, 1)}, nil, false, ""},
		"not during a replay":                             {tasks{task(0, 40, 1), task(1, 40, 2)}, tasks{replaying}, false, ""},
		"lazy never forces a spill":                       {tasks{task(0, 40, 50), task(1, 40, 50)}, tasks{task(9, 80, 1)}, false, ""},
		"active makes the least productive spill":         {tasks{task(0, 40, 50), task(1, 40, 50)}, tasks{task(9, 80, 1)}, true, "b spills 24"},
		"but moves first":                                 {tasks{task(0, 40, 50), task(1, 40, 60)}, tasks{task(9, 10, 1)}, true, "move [1] a to b"},
		"not for a small difference":                      {tasks{task(0, 40, 50), task(1, 40, 50)}, tasks{task(9, 80, 25)}, true, ""},
		"not while there is room":                         {tasks{task(0, 20, 50), task(1, 20, 50)}, tasks{task(9, 40, 1)}, true, ""},
	} {
		d, got := Decide([]status.Member{{ID: "b", MemoryBudget: 100, Tasks: c.b}, {ID: "a", MemoryBudget: 100, Tasks: c.a}}, c.active), ""
		if d.Tasks != nil {
			got = fmt.Sprint("move ", d.Tasks, " ", d.From.ID, " to ", d.To.ID)
		}
		if d.SpillBytes > 0 {
			got += fmt.Sprint(d.From.ID, " spills ", d.SpillBytes)
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
