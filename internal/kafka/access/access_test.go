package access

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

var needs = Needs{Read: []string{"sales"}, Group: "loader"}

func newCluster(t *testing.T) *kafkatest.World {
	return kafkatest.Fake(t, kfake.NumBrokers(1), kfake.SeedTopics(2, "sales"))
}

// wantFindings expects one finding with each text, at the first attempt.
func wantFindings(t *testing.T, w *kafkatest.World, texts ...string) {
	t.Helper()
	findings, err := tryOnce(t.Context(), w.Conn, needs)
	kafkatest.Must(t, err)
	if !slices.EqualFunc(findings, texts, func(f Finding, text string) bool { return strings.Contains(f.Message, text) }) {
		t.Errorf("got %v, want %q", findings, texts)
	}
}

// advertise makes the cluster name a broker at each address. Broker 0 leads partition 0, and none leads partition 1.
func advertise(w *kafkatest.World, addresses ...string) {
	w.Fake.ControlKey(kmsg.Metadata.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		w.Fake.KeepControl()
		reply := request.ResponseKind().(*kmsg.MetadataResponse)
		for id, address := range addresses {
			at := netip.MustParseAddrPort(address)
			broker := kmsg.MetadataResponseBroker{NodeID: int32(id), Host: at.Addr().String(), Port: int32(at.Port())}
			reply.Brokers = append(reply.Brokers, broker)
		}
		partitions := []kmsg.MetadataResponseTopicPartition{{Partition: 0, Leader: 0}, {Partition: 1, Leader: -1}}
		reply.Topics = []kmsg.MetadataResponseTopic{{Topic: new("sales"), Partitions: partitions}}
		return reply, nil, true
	})
}

func TestASharedAddressAndAMissingLeader(t *testing.T) {
	w := newCluster(t)
	advertise(w, w.Addrs[0], w.Addrs[0], w.Addrs[0])
	wantFindings(t, w, "several Kafka brokers advertise "+w.Addrs[0], `no leader for partition 1 of topic "sales"`)
}

func TestAnAddressOfAnotherCluster(t *testing.T) {
	w := newCluster(t)
	advertise(w, newCluster(t).Addrs[0])
	if err := AnyAdvertised(t.Context(), w.Conn); err == nil || !strings.Contains(err.Error(), "another cluster") {
		t.Errorf("got %v", err)
	}
}

func TestAMissingCoordinatorAndAWrongLeader(t *testing.T) {
	w := newCluster(t)
	w.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.FindCoordinator}, Err: kerr.CoordinatorNotAvailable, Count: -1})
	w.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch}, Err: kerr.NotLeaderForPartition, Count: -1})
	wantFindings(t, w, "offsets.topic.replication.factor", "does not lead partitions 0, 1")
}

func TestAnElectionIsWaitedFor(t *testing.T) {
	w := newCluster(t)
	fault := w.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.FindCoordinator}, Err: kerr.CoordinatorNotAvailable, Count: 2})
	findings, err := Try(t.Context(), w.Conn, needs)
	if findings != nil || err != nil || fault.Hits() != 2 {
		t.Errorf("got %v and %v after %d faults", findings, err, fault.Hits())
	}
}

func TestAGroupThatMayBeSeenButNotJoined(t *testing.T) {
	w := newCluster(t)
	w.Fake.ControlKey(kmsg.Heartbeat.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		reply := request.ResponseKind().(*kmsg.HeartbeatResponse)
		reply.ErrorCode = kerr.GroupAuthorizationFailed.Code
		return reply, nil, true
	})
	wantFindings(t, w, "Read on this group")
}
