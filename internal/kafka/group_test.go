package kafka

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// join enters the group named after the first topic, with a session so long that
// no test can wait for it to expire.
func (w *world) join(topics ...string) *Group {
	g := w.client.Join(GroupConfig{Name: topics[0], Topics: topics, SessionTimeout: 2 * hang})
	w.t.Cleanup(g.Close)
	return g
}

// awaitAssignment waits for an assignment of n partitions.
func awaitAssignment(t testing.TB, g *Group, n int) []Partition {
	t.Helper()
	for timeout := time.After(hang); ; {
		select {
		case partitions := <-g.Assignments():
			if len(partitions) == n {
				return partitions
			}
		case <-timeout:
			t.Fatalf("gave up waiting for %d partitions", n)
		}
	}
}

func TestMembersComeAndGo(t *testing.T) {
	t.Parallel()
	w := sharedWorld(t)
	topic := w.Topic(t, 4)
	a := w.join(topic)
	all := awaitAssignment(t, a, 4)

	b := w.join(topic)
	shared := slices.Concat(awaitAssignment(t, a, 2), awaitAssignment(t, b, 2))
	slices.SortFunc(shared, comparePartitions)
	if !slices.Equal(shared, all) {
		t.Errorf("the members share %v, want %v", shared, all)
	}

	a.Close()
	must(t, b.Confirm(t.Context()))
	select {
	case got := <-b.Assignments():
		if !slices.Equal(got, all) {
			t.Errorf("got %v, want %v", got, all)
		}
	default:
		t.Error("Confirm returned before the new assignment was delivered")
	}
	if err := a.Confirm(t.Context()); !errors.Is(err, errClosed) {
		t.Errorf("Confirm after Close gave %v", err)
	}
}

func TestNewPartitionsAndTopicsAreAssigned(t *testing.T) {
	t.Parallel()
	w := sharedWorld(t)
	topic := w.Topic(t, 1)
	g := w.join(topic, topic+"-later")
	awaitAssignment(t, g, 1)
	w.awaitOutage("does not exist")

	w.create(topic + "-later")
	awaitAssignment(t, g, 2)
	w.awaitRecovery()
	added, err := w.Admin(t).CreatePartitions(t.Context(), 2, topic)
	must(t, errors.Join(err, added.Error()))
	awaitAssignment(t, g, 4)
}

func TestCommitIsSentInTimeAndByClose(t *testing.T) {
	t.Parallel()
	w := sharedWorld(t)
	topic := w.Topic(t, 1)
	foreign := w.Topic(t, 1)
	g := w.join(topic)
	p := awaitAssignment(t, g, 1)[0]
	admin := w.Admin(t)
	committed := func(topic string) int64 {
		offsets, err := admin.FetchOffsets(t.Context(), p.Topic)
		must(t, err)
		offset, _ := offsets.Lookup(topic, 0)
		return offset.At
	}
	g.Commit(map[Partition]int64{p: 3})
	g.Commit(map[Partition]int64{p: 5, {foreign, 0}: 1})
	eventually(t, "the offset is committed", func() bool { return committed(topic) == 5 })
	g.Commit(map[Partition]int64{p: 9})
	g.Close()
	if own, other := committed(topic), committed(foreign); own != 9 || other > 0 {
		t.Errorf("committed %d, and %d for a partition that is not assigned", own, other)
	}
}

func TestAMemberRejoinsAfterItsSessionExpired(t *testing.T) {
	t.Parallel()
	w, proxy := proxiedWorld(t)
	w.client.patience = time.Second
	topic := w.Topic(t, 2)
	g := w.client.Join(GroupConfig{Name: topic, Topics: []string{topic}, SessionTimeout: 600 * time.Millisecond})
	defer g.Close()
	awaitAssignment(t, g, 2)
	before := g.membership().id

	proxy.Stall()
	w.awaitOutage(errSilent.Error())
	_, err := w.fake.WaitGroupInfo(t.Context(), topic, func(info *kfake.GroupInfo) bool { return info == nil || len(info.Members) == 0 })
	must(t, err)
	brief, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := g.Confirm(brief); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Confirm gave %v without a coordinator", err)
	}

	proxy.Release()
	must(t, g.Confirm(t.Context()))
	if len(g.Assignments()) != 1 || g.membership().id == before {
		t.Error("Confirm returned before the member had rejoined")
	}
	w.awaitRecovery()
}

func TestALostCoordinatorCausesNoRebalance(t *testing.T) {
	w := fakeWorld(t)
	g := w.join(w.Topic(t, 1))
	awaitAssignment(t, g, 1)
	fault := w.fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Heartbeat}, Err: kerr.NotCoordinator})
	must(t, g.Confirm(t.Context()))
	if fault.Hits() != 1 || len(g.Assignments()) != 0 {
		t.Errorf("%d faults led to %d assignments", fault.Hits(), len(g.Assignments()))
	}
}

func TestARefusedSessionTimeoutIsExplained(t *testing.T) {
	w := sharedWorld(t)
	topic := w.Topic(t, 1)
	g := w.client.Join(GroupConfig{Name: topic, Topics: []string{topic}, SessionTimeout: time.Millisecond})
	defer g.Close()
	w.awaitOutage("group.min.session.timeout.ms")
}

func TestCloseDuringARebalance(t *testing.T) {
	w := fakeWorld(t)
	topic := w.Topic(t, 2)
	stuck := w.join(topic)
	awaitAssignment(t, stuck, 2)
	stuck.stop() // it stays a member, and the next rebalance waits for it

	g := w.join(topic)
	members := func(n int) {
		eventually(t, "the group has the right size", func() bool { return len(w.fake.GroupInfo(topic).Members) == n })
	}
	members(2)
	g.Close()
	members(1)
}

func TestCloseGivesUpOnASilentBroker(t *testing.T) {
	t.Parallel()
	w, proxy := proxiedWorld(t)
	topic := w.Topic(t, 1)
	g := w.join(topic)
	f := w.open(tight, topic, 0)
	awaitAssignment(t, g, 1)
	proxy.Stall()
	defer proxy.Release()
	f.reader.Close()
	g.Close()
	if log := w.log.String(); !strings.Contains(log, "could not leave") || strings.Contains(log, errSilent.Error()) {
		t.Error("Close did not give up by its own deadline")
	}
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	w := sharedWorld(t)
	topic := w.Topic(t, 1)
	w.Produce(t, topic, sample(0, 1, 10)...)
	g := w.join(topic)
	f := w.open(tight, topic, 0)
	awaitAssignment(t, g, 1)
	readTo(t, f, 1)
	f.reader.Close()
	g.Close()
	w.client.Close()
	stacks := make([]byte, 4<<20)
	eventually(t, "the goroutines have ended", func() bool {
		all := string(stacks[:runtime.Stack(stacks, true)])
		return !strings.Contains(all, "segmentio/kafka-go") && !strings.Contains(all, "internal/kafka.(*")
	})
	if _, err := w.client.Topics(t.Context()); !errors.Is(err, errClosed) {
		t.Errorf("a closed client gave %v", err)
	}
}
