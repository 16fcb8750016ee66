package source

import (
	"testing"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/group"
)

func TestAJoinNeedsAllPartitionsOfItsTask(t *testing.T) {
	a0 := kafka.Partition{Topic: "a"}
	a1 := kafka.Partition{Topic: "a", Index: 1}
	b0 := kafka.Partition{Topic: "b"}
	existing := map[string]kafka.Topic{"a": {Partitions: 2}, "b": {Partitions: 1}}
	for _, c := range []struct {
		oneTask, whole bool
		assigned       []kafka.Partition
	}{
		{true, true, []kafka.Partition{a0, a1, b0}},
		{true, false, []kafka.Partition{a0, a1}},
		{false, true, []kafka.Partition{a0, b0}},
		{false, false, []kafka.Partition{a0}},
	} {
		if got := whole(group.Config{OneTask: c.oneTask}, 0, c.assigned, existing); got != c.whole {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
