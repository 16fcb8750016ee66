package group

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

// join enters the group named after the first topic, with a session so long that
// no test can wait for it to expire.
func join(w *kafkatest.World, topics ...string) *Group {
	g := Join(w.Conn, Config{Name: topics[0], Topics: topics, SessionTimeout: 2 * kafkatest.Timeout})
	w.T.Cleanup(g.Close)
	return g
}

func TestMembersComeAndGo(t *testing.T) {
	t.Parallel()
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 4)
	a := join(w, topic)
	all := kafkatest.AwaitAssignment(t, a, 4)

	b := join(w, topic)
	shared := slices.Concat(kafkatest.AwaitAssignment(t, a, 2), kafkatest.AwaitAssignment(t, b, 2))
	slices.SortFunc(shared, comparePartitions)
	if !slices.Equal(shared, all) {
		t.Errorf("the members share %v, want %v", shared, all)
	}

	a.Close()
	kafkatest.Must(t, b.Confirm(t.Context()))
	select {
	case got := <-b.Assignments():
		if !slices.Equal(got, all) {
			t.Errorf("got %v, want %v", got, all)
		}
	default:
		t.Error("Confirm returned before the new assignment was delivered")
	}
	if err := a.Confirm(t.Context()); !errors.Is(err, conn.ErrClosed) {
		t.Errorf("Confirm after Close gave %v", err)
	}
}

func TestNewPartitionsAndTopicsAreAssigned(t *testing.T) {
	t.Parallel()
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 1)
	g := join(w, topic, topic+"-later")
	kafkatest.AwaitAssignment(t, g, 1)
	w.AwaitOutage("does not exist")

	w.Create(topic + "-later")
	kafkatest.AwaitAssignment(t, g, 2)
	w.AwaitRecovery()
	added, err := w.Admin(t).CreatePartitions(t.Context(), 2, topic)
	kafkatest.Must(t, errors.Join(err, added.Error()))
	kafkatest.AwaitAssignment(t, g, 4)
}

func TestCommitIsSentInTimeAndByClose(t *testing.T) {
	t.Parallel()
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 1)
	foreign := w.Topic(t, 1)
	g := join(w, topic)
	p := kafkatest.AwaitAssignment(t, g, 1)[0]
	admin := w.Admin(t)
	committed := func(topic string) int64 {
		offsets, err := admin.FetchOffsets(t.Context(), p.Topic)
		kafkatest.Must(t, err)
		offset, _ := offsets.Lookup(topic, 0)
		return offset.At
	}
	g.Commit(map[kafka.Partition]int64{p: 3})
	g.Commit(map[kafka.Partition]int64{p: 5, {Topic: foreign}: 1})
	kafkatest.Eventually(t, "the offset is committed", func() bool { return committed(topic) == 5 })
	g.Commit(map[kafka.Partition]int64{p: 9})
	g.Close()
	own := committed(topic)
	other := committed(foreign)
	if own != 9 || other > 0 {
		t.Errorf("committed %d, and %d for a partition that is not assigned", own, other)
	}
}

func TestAMemberRejoinsAfterItsSessionExpired(t *testing.T) {
	t.Parallel()
	w, proxy := kafkatest.Proxied(t)
	w.SetTimeout(time.Second)
	topic := w.Topic(t, 2)
	g := Join(w.Conn, Config{Name: topic, Topics: []string{topic}, SessionTimeout: 600 * time.Millisecond})
	defer g.Close()
	kafkatest.AwaitAssignment(t, g, 2)
	before := g.membership().id

	proxy.Stall()
	w.AwaitOutage(conn.ErrTimeout.Error())
	empty := func(info *kfake.GroupInfo) bool { return info == nil || len(info.Members) == 0 }
	_, err := w.Fake.WaitGroupInfo(t.Context(), topic, empty)
	kafkatest.Must(t, err)
	brief, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := g.Confirm(brief); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Confirm gave %v without a coordinator", err)
	}

	proxy.Release()
	kafkatest.Must(t, g.Confirm(t.Context()))
	if len(g.Assignments()) != 1 || g.membership().id == before {
		t.Error("Confirm returned before the member had rejoined")
	}
	w.AwaitRecovery()
}

func TestALostCoordinatorCausesNoRebalance(t *testing.T) {
	w := kafkatest.Fake(t)
	g := join(w, w.Topic(t, 1))
	kafkatest.AwaitAssignment(t, g, 1)
	failure := w.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Heartbeat}, Err: kerr.NotCoordinator})
	kafkatest.Must(t, g.Confirm(t.Context()))
	if failure.Hits() != 1 || len(g.Assignments()) != 0 {
		t.Errorf("%d failed heartbeats led to %d assignments", failure.Hits(), len(g.Assignments()))
	}
}

func TestARefusedSessionTimeoutIsExplained(t *testing.T) {
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 1)
	g := Join(w.Conn, Config{Name: topic, Topics: []string{topic}, SessionTimeout: time.Millisecond})
	defer g.Close()
	w.AwaitOutage("group.min.session.timeout.ms")
}

func TestCloseDuringARebalance(t *testing.T) {
	w := kafkatest.Fake(t)
	topic := w.Topic(t, 2)
	stuck := join(w, topic)
	kafkatest.AwaitAssignment(t, stuck, 2)
	stuck.stop() // it stays a member, and the next rebalance waits for it

	g := join(w, topic)
	members := func(n int) {
		kafkatest.Eventually(t, "the group has the right size", func() bool {
			return len(w.Fake.GroupInfo(topic).Members) == n
		})
	}
	members(2)
	g.Close()
	members(1)
}
