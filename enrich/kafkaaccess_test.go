package enrich_test

import (
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

const (
	salesToTopic = "streams: [{name: sale, topic: sales}]\noutput: {topic: facts, columns: {id: sale.id}}"
	salesToTable = "streams: [{name: sale, topic: sales}]\noutput: {table: facts, columns: {id: sale.id}}"
)

// worldAt is a world with a cluster of the test's own, whose topic is sales and whose pipeline is named loader.
func worldAt(t *testing.T, brokers ...string) *world {
	db := sandboxtest.Database(t)
	w := &world{t: t, kafka: &sandboxtest.Cluster{Addrs: brokers}, topic: "sales", name: "loader"}
	w.db = db
	w.master = db
	w.warehouse = db
	w.query("create table facts (id int)")
	return w
}

// hasKafkaWarnings checks a pipeline, and reports whether there is just one warning for each of the texts.
func (w *world) hasKafkaWarnings(yaml string, texts ...string) bool {
	w.t.Helper()
	warnings, err := w.pipeline(yaml).Check(w.t.Context())
	w.must(err)
	w.t.Log("warnings:", warnings)
	all := ""
	for _, warning := range warnings {
		all += warning.Message + "\n"
	}
	for _, text := range texts {
		if !strings.Contains(all, text) {
			return false
		}
	}
	return len(warnings) == len(texts)
}

func (w *world) wantKafkaWarnings(yaml string, texts ...string) {
	w.t.Helper()
	if !w.hasKafkaWarnings(yaml, texts...) {
		w.t.Errorf("want the warnings %q", texts)
	}
}

// behindProxies starts two brokers that advertise proxies. The world knows the first by its own address, as a
// container is known by a published port. Broker n leads partition n of each topic.
func behindProxies(t *testing.T) (*world, *kfake.Cluster, []*sandbox.Proxy) {
	var direct []string
	var proxies []*sandbox.Proxy
	listen := func(string, string) (net.Listener, error) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		proxy, err := sandbox.StartProxy(listener.Addr().String())
		if err != nil {
			return nil, err
		}
		t.Cleanup(proxy.Close)
		direct = append(direct, listener.Addr().String())
		proxies = append(proxies, proxy)
		return advertisingListener{listener, net.TCPAddrFromAddrPort(netip.MustParseAddrPort(proxy.Addr()))}, nil
	}
	cluster, err := kfake.NewCluster(kfake.NumBrokers(2), kfake.ListenFn(listen), kfake.SeedTopics(2, "sales", "facts"),
		kfake.GroupMinSessionTimeout(1))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cluster.Close)
	w := worldAt(t, direct[0])
	for n := range int32(2) {
		w.must(cluster.MoveTopicPartition("sales", n, n))
		w.must(cluster.MoveTopicPartition("facts", n, n))
	}
	return w, cluster, proxies
}

func TestNoAdvertisedAddressCanBeReached(t *testing.T) {
	w, _, proxies := behindProxies(t)
	w.wantKafkaWarnings(salesToTopic)
	for _, proxy := range proxies {
		proxy.Refuse()
	}
	_, err := w.pipeline(salesToTopic).Check(t.Context())
	wantError(t, err, "no broker can be used at the address that it advertises")
	wantError(t, err, w.kafka.Addrs[0]+" answers")
	w.launch(salesToTopic, enrich.Options{}).awaitLog("KAFKA_ADVERTISED_LISTENERS")
}

func TestOneBrokerThatCannotBeReachedIsAWarning(t *testing.T) {
	w, cluster, proxies := behindProxies(t)
	coordinator := cluster.CoordinatorFor(w.name)
	other := 1 - coordinator
	w.must(cluster.MoveTopicPartition("sales", other, coordinator))
	w.produce(0, `{"id": 1}`)

	proxies[other].Refuse()
	w.wantKafkaWarnings(salesToTopic, `of topic "facts" cannot be used at its advertised address (broker `+
		proxies[other].Addr())
	w.runToEnd(salesToTable)
	w.want("table facts", "1")
}

func TestACoordinatorThatCannotBeReachedIsAWarning(t *testing.T) {
	w, cluster, proxies := behindProxies(t)
	proxies[cluster.CoordinatorFor(w.name)].Refuse()
	w.wantKafkaWarnings(salesToTable, `of topic "sales" and coordinates the group "loader" cannot be used`)
}

func TestCheckTriesTheACLs(t *testing.T) {
	allow := func(resource kmsg.ACLResourceType, name string, operation kmsg.ACLOperation) kfake.ACL {
		const literal = kmsg.ACLResourcePatternTypeLiteral
		return kfake.ACL{Resource: resource, Name: name, Pattern: literal, Operation: operation, Allow: true}
	}
	const topic, group = kmsg.ACLResourceTypeTopic, kmsg.ACLResourceTypeGroup
	cluster, err := kfake.NewCluster(kfake.SeedTopics(6, "sales", "facts"), kfake.EnableSASL(), kfake.EnableACLs(),
		kfake.User("PLAIN", "viewer", "p", allow(topic, "*", kmsg.ACLOperationDescribe)),
		kfake.User("PLAIN", "etl", "p",
			allow(topic, "sales", kmsg.ACLOperationRead),
			allow(topic, "facts", kmsg.ACLOperationWrite),
			allow(group, "loader", kmsg.ACLOperationRead)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cluster.Close)
	w := worldAt(t, cluster.ListenAddrs()...)
	all := []string{"Read on this topic", "Write on this topic", "Read on this group"}
	for user, missing := range map[string][]string{"viewer": all, "etl": nil} {
		w.registry = ", sasl: {mechanism: plain, password: p, user: " + user + "}"
		w.wantKafkaWarnings(salesToTopic, missing...)
	}
}

func TestARunStartsWhileTheLeaderOfAnInputPartitionIsDown(t *testing.T) {
	w, cluster, proxies := behindProxies(t)
	up := cluster.CoordinatorFor(w.name)
	down := 1 - up
	w.produce(up, `{"id": 1}`)
	w.produce(down, `{"id": 2}`)
	proxies[down].Refuse()
	w.launch(salesToTable, enrich.Options{})
	w.await("table facts", "1")
}
