package adapt

import (
	"fmt"
	"testing"

	"github.com/enrichd/enrichd/internal/api/status"
)

func task(id int32, memory int64, rate float64) status.Task {
	return status.Task{ID: id, MemoryBytes: memory, ResultRate: rate, Productivity: rate / float64(memory)}
}

func overflowing(t status.Task) status.Task {
	t.DiskBytes = 30
	return t
}

func TestAMemberThatCannotGiveHoldsUpNoOther(t *testing.T) {
	d := Decide([]status.Member{
		{ID: "spilled", MemoryBudget: 100, Tasks: []status.Task{overflowing(task(0, 99, 1))}},
		{ID: "busy", MemoryBudget: 100, Tasks: []status.Task{task(1, 45, 1), task(2, 45, 2)}},
		{ID: "small", MemoryBudget: 10, Tasks: []status.Task{task(3, 5, 1)}},
		{ID: "free", MemoryBudget: 100, Tasks: []status.Task{task(4, 10, 1)}},
	}, false)
	if len(d.Tasks) != 1 || d.From.ID != "busy" || d.To.ID != "free" {
		t.Errorf("got %+v, want one task from busy to free", d)
	}
}

func TestDecide(t *testing.T) {
	spilled := task(1, 20, 900)
	spilled.DiskBytes = 5
	rebuilding := task(9, 10, 0)
	rebuilding.Replaying = true
	type tasks = []status.Task
	productive := tasks{task(0, 30, 50), overflowing(task(1, 60, 50))}
	for name, c := range map[string]struct {
		a, b   tasks
		active bool
		want   string // "" for no decision
	}{
		"half the difference, the most productive first": {
			a:    tasks{task(0, 20, 1), task(1, 20, 9), task(2, 20, 5), task(3, 30, 1)},
			b:    tasks{task(9, 10, 1)},
			want: "move [1 2] a to b",
		},
		"to one that stands by": {
			a:    tasks{task(0, 40, 1), task(1, 40, 2)},
			want: "move [1] a to b",
		},
		"never a task with spilled state": {
			a:    tasks{task(0, 20, 1), spilled, task(2, 20, 5)},
			b:    tasks{task(9, 20, 1)},
			want: "move [2] a to b",
		},
		"not at a ratio of 0.8": {
			a: tasks{task(0, 72, 1), task(1, 8, 1)},
			b: tasks{task(9, 64, 1)},
		},
		"just below it": {
			a:    tasks{task(0, 72, 1), task(1, 8, 1)},
			b:    tasks{task(9, 63, 1)},
			want: "move [1] a to b",
		},
		"not a task that would turn the difference round": {
			a: tasks{task(0, 80, 1)},
		},
		"not while state is small": {
			a: tasks{task(0, 10, 1), task(1, 10, 1)},
		},
		"not during a rebuild": {
			a: tasks{task(0, 40, 1), task(1, 40, 2)},
			b: tasks{rebuilding},
		},
		"lazy never forces a spill": {
			a: productive,
			b: tasks{task(9, 80, 1)},
		},
		"active makes the least productive spill": {
			a:      productive,
			b:      tasks{task(9, 80, 1)},
			active: true,
			want:   "b spills 40",
		},
		"but moves first": {
			a:      tasks{task(0, 40, 50), task(1, 40, 60)},
			b:      tasks{task(9, 10, 1)},
			active: true,
			want:   "move [1] a to b",
		},
		"not for a small difference": {
			a:      productive,
			b:      tasks{task(9, 80, 50)},
			active: true,
		},
		"not while there is room": {
			a:      tasks{task(0, 20, 50), task(1, 20, 50)},
			b:      tasks{task(9, 40, 1)},
			active: true,
		},
		"not for what was spilled earlier": {
			a:      tasks{task(0, 20, 50), overflowing(task(1, 60, 50))},
			b:      tasks{task(9, 90, 1)},
			active: true,
		},
		"not because tasks are small": {
			a:      productive,
			b:      tasks{task(7, 20, 20), task(8, 20, 20), task(9, 20, 20), task(10, 20, 20)},
			active: true,
		},
		"not to the brim": {
			a: tasks{task(0, 85, 1), task(1, 15, 1)},
			b: tasks{task(9, 72, 1)},
		},
		"not while all fits": {
			a:      tasks{task(0, 20, 50), task(1, 70, 50)},
			b:      tasks{task(9, 90, 1)},
			active: true,
		},
		"less if that is enough": {
			a:      tasks{task(0, 20, 50), overflowing(task(1, 70, 50))},
			b:      tasks{task(9, 90, 1)},
			active: true,
			want:   "b spills 27",
		},
		"not if nothing could move in": {
			a:      tasks{task(0, 85, 50), overflowing(task(1, 5, 50))},
			b:      tasks{task(9, 90, 1)},
			active: true,
		},
		"into the room that was made": {
			a:      tasks{task(0, 20, 50), overflowing(task(1, 70, 50))},
			b:      tasks{overflowing(task(9, 63, 1))},
			active: true,
			want:   "move [0] a to b",
		},
		"not back to a full member": {
			a: tasks{overflowing(task(1, 60, 90))},
			b: tasks{task(0, 20, 30), overflowing(task(9, 80, 1))},
		},
	} {
		a := status.Member{ID: "a", MemoryBudget: 100, Tasks: c.a}
		b := status.Member{ID: "b", MemoryBudget: 100, Tasks: c.b}
		d := Decide([]status.Member{b, a}, c.active)
		got := ""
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
