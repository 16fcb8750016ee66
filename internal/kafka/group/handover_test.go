package group

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

func TestPartitionsMoveOnlyAfterTheHandOver(t *testing.T) {
	t.Parallel()
	w := kafkatest.Fake(t)
	config := Config{Name: "handover", Topics: []string{w.Topic(t, 2)}, SessionTimeout: time.Second}
	var busy atomic.Bool
	var kept atomic.Int32
	finished := make(chan struct{})
	slow := config
	slow.HandOver = func(ctx context.Context) func([]kafka.Partition) {
		if busy.Load() {
			select {
			case <-finished:
			case <-ctx.Done():
			}
		}
		return func(assigned []kafka.Partition) { kept.Store(int32(len(assigned))) }
	}
	first := Join(w.Conn, slow)
	defer first.Close()
	kafkatest.AwaitAssignment(t, first, 2)

	busy.Store(true)
	heartbeats := w.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Heartbeat}, Observe: true, Count: -1})
	config.HandOver = idle
	second := Join(w.Conn, config)
	defer second.Close()
	kafkatest.Eventually(t, "more than a session has passed", func() bool { return heartbeats.Hits() >= 8 })
	if len(second.Assignments()) > 0 {
		t.Fatal("the partitions moved before the hand-over had ended")
	}
	close(finished)
	kafkatest.AwaitAssignment(t, second, 1)
	kafkatest.Eventually(t, "the first resumes with one partition", func() bool { return kept.Load() == 1 })
}

func TestADeadMembersHandOverIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 2)
	config := Config{Name: topic, Topics: []string{topic}, SessionTimeout: 2 * time.Second, HandOver: idle}
	doomed := kafkatest.Shared(t).Conn
	first := Join(doomed, config)
	defer first.Close()
	kafkatest.AwaitAssignment(t, first, 2)
	doomed.Close()
	second := Join(w.Conn, config)
	defer second.Close()
	kafkatest.AwaitAssignment(t, second, 2) // which gives up long before handOverTimeout
}

func idle(context.Context) func([]kafka.Partition) { return func([]kafka.Partition) {} }
