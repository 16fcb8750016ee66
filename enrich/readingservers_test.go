//go:build apachekafka && kafkaservers

package enrich_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// A splitWorld has a topic in a cluster of three nodes, of which 1 and 2 can be isolated. The test itself speaks to
// node 0, and pipelines know only the proxy of node 1.
type splitWorld struct {
	*world
	cluster *sandbox.ApacheKafka
	direct  *world
}

func newSplitWorld(t *testing.T, cluster *sandbox.ApacheKafka, topic string, replicas ...[]int32) splitWorld {
	db := sandboxtest.Database(t)
	proxied := &sandboxtest.Cluster{Addrs: []string{cluster.Proxies()[1].Addr()}}
	w := &world{t: t, kafka: proxied, topic: topic, db: db, name: topic, master: db, warehouse: db}
	w.query(numbersTable)
	direct := *w
	direct.kafka = &sandboxtest.Cluster{Addrs: cluster.Addrs()[:1]}
	s := splitWorld{world: w, cluster: cluster, direct: &direct}
	w.must(cluster.CreateTopicOn(t.Context(), topic, replicas...))
	for partition, nodes := range replicas {
		s.awaitLeader(int32(partition), nodes[0])
	}
	return s
}

// write produces the numbers from first to last.
func (w splitWorld) write(partition int32, first, last int) {
	w.t.Helper()
	w.direct.produceRows(fmt.Sprintf("select %d p, n from generate_series(%d, %d) n", partition, first, last))
}

func (w splitWorld) awaitPartition(partition int32, what string, holds func(kadm.PartitionDetail) bool) {
	w.t.Helper()
	admin := w.direct.kafka.Admin(w.t)
	w.eventually(what, func() bool {
		topics, err := admin.ListTopics(w.t.Context(), w.topic)
		detail, exists := topics[w.topic].Partitions[partition]
		return err == nil && exists && holds(detail)
	})
}

func (w splitWorld) awaitLeader(partition, node int32) {
	w.t.Helper()
	w.awaitPartition(partition, fmt.Sprint("the leader is ", node), func(p kadm.PartitionDetail) bool {
		return p.Leader == node
	})
}

// awaitNumbers waits until the table has each number from first to last, once, and no other.
func (w splitWorld) awaitNumbers(first, last int) {
	w.t.Helper()
	count := last - first + 1
	w.await("select min(n), max(n), count(*), count(distinct n) from numbers",
		fmt.Sprintf("%d|%d|%d|%d", first, last, count, count))
}

func TestKafkaServersReading(t *testing.T) {
	cluster, err := sandbox.StartSplitApacheKafka(t.Context(), os.Getenv(sandboxtest.ClasspathVariable), 3,
		"min.insync.replicas=1",
		"broker.session.timeout.ms=6000",
		"unclean.leader.election.enable=true",
		"unclean.leader.election.interval.ms=500",
		"broker.rack=rack-{node}",
		"replica.selector.class=org.apache.kafka.common.replica.RackAwareReplicaSelector")
	if err != nil {
		t.Fatal(err)
	}
	defer cluster.Close()
	t.Run("rack", func(t *testing.T) { testRack(newSplitWorld(t, cluster, "rack", []int32{0, 2})) })
	t.Run("quota", func(t *testing.T) { testFetchQuota(newSplitWorld(t, cluster, "quota", []int32{0}, []int32{0})) })
	t.Run("isolated", func(t *testing.T) { testIsolated(newSplitWorld(t, cluster, "isolated", []int32{1, 0})) })
	t.Run("leaderless", func(t *testing.T) { testLeaderless(t, cluster) })
	t.Run("unclean", func(t *testing.T) { testUnclean(newSplitWorld(t, cluster, "unclean", []int32{2, 1})) })
}

func testRack(w splitWorld) {
	w.registry = ", rack: rack-2"
	w.write(0, 1, 100)
	in := w.start(numbersFile)
	w.awaitNumbers(1, 100)

	// Only fetches name the rack.
	follower := w.cluster.Proxies()[2]
	w.eventually("the follower is fetched from", follower.DropReply("rack-2").Fired)
	follower.Refuse()
	defer follower.Accept()
	follower.Cut()
	w.write(0, 101, 200)
	w.awaitNumbers(1, 200)
	in.awaitLog("fetching from the leader")
	in.stop()
}

func testFetchQuota(w splitWorld) {
	const count = 3000 // of about 600 bytes when compressed: more than the quota allows in its window of 11 s
	w.registry = ", client_id: limited"
	w.must(w.cluster.SetQuota(w.t.Context(), "limited", "consumer_byte_rate", 100_000))
	w.direct.produceRows(fmt.Sprintf(`select n %% 2 p, n,
		(select string_agg(md5(n || ' ' || i), '') from generate_series(1, 20) i) padding
		from generate_series(1, %d) n`, count))
	in := w.start(numbersFile)
	started := time.Now()
	w.awaitNumbers(1, count)
	if took := time.Since(started); took < 3*time.Second {
		w.t.Errorf("it took %v, so the quota of the client ID has not applied", took)
	}
	in.stop()
	// A lost membership or a timeout would have shown as an outage or as a second claim.
	w.want("select max(epoch) from enrichd.checkpoints", "1")
	_, whileReading, _ := strings.Cut(in.log.String(), "msg=reading")
	if whileReading == "" || strings.Contains(whileReading, "unavailable") {
		w.t.Error("want a log without an outage")
	}
}

func testIsolated(w splitWorld) {
	w.write(0, 1, 100)
	in := w.start(numbersFile)
	w.awaitNumbers(1, 100)
	w.cluster.Isolate(1)
	defer w.cluster.Rejoin(1)
	w.awaitLeader(0, 0)
	w.write(0, 101, 200)
	w.awaitNumbers(1, 200)
	in.stop()

	// The first broker that a new run asks still takes itself for the leader, of a log that ends at 100.
	w.write(0, 201, 300)
	w.runToEnd(numbersFile)
	w.want("select count(*) from numbers", "300")
}

func testLeaderless(t *testing.T, cluster *sandbox.ApacheKafka) {
	const latestFile = `
streams: [{name: s, topic: $TOPIC, start: latest}]
output: {table: numbers, columns: {n: s.n}}`
	// It is partition 0 that loses its leader, since that one comes first in everything.
	running := newSplitWorld(t, cluster, "running", []int32{2}, []int32{0})
	bounded := newSplitWorld(t, cluster, "bounded", []int32{2}, []int32{0})
	latest := newSplitWorld(t, cluster, "latest", []int32{2}, []int32{0})
	for _, w := range []splitWorld{running, bounded, latest} {
		w.write(0, 1, 100)
		w.write(1, 101, 200)
	}
	first := running.start(numbersFile)
	running.awaitNumbers(1, 200)
	cluster.Isolate(2)
	defer cluster.Rejoin(2)
	latest.awaitLeader(0, -1)

	first.awaitLog("has no leader")
	running.write(1, 201, 300)
	running.awaitNumbers(1, 300)
	first.stop()
	var shown strings.Builder
	running.must(running.pipeline(numbersFile).Offsets(t.Context(), enrich.Offsets{}, &shown))
	if strings.Count(shown.String(), "has no leader") != 1 || !strings.Contains(shown.String(), " 200 ") {
		t.Errorf("want the offsets of one partition, and why the other has none:\n%s", &shown)
	}
	running.launch(numbersFile, enrich.Options{})
	running.write(1, 301, 400)
	running.awaitNumbers(1, 400)

	untilEnd := bounded.launch(numbersFile, enrich.Options{UntilEnd: true})
	bounded.awaitNumbers(101, 200)
	untilEnd.awaitLog("has no leader")

	fromNow := latest.launch(latestFile, enrich.Options{})
	fromNow.awaitLog("msg=reading")
	latest.write(1, 201, 300)
	latest.awaitNumbers(201, 300)
	fromNow.stop()

	cluster.Rejoin(2)
	bounded.must(untilEnd.wait())
	bounded.want("select count(*) from numbers", "200")
	running.write(0, 401, 500)
	running.awaitNumbers(1, 500)
	latest.write(0, 301, 400) // after the first start, but before the partition has a checkpoint
	latest.runToEnd(latestFile)
	latest.awaitNumbers(201, 400)
}

func testUnclean(w splitWorld) {
	w.kafka = w.direct.kafka
	w.write(0, 1, 100)
	w.must(w.cluster.Crash(1))
	w.awaitPartition(0, "one replica is left", func(p kadm.PartitionDetail) bool { return len(p.ISR) == 1 })
	w.write(0, 101, 150)
	w.runToEnd(numbersFile)
	w.must(w.cluster.Crash(2))
	w.must(w.cluster.Start(1))
	w.awaitLeader(0, 1)

	const lost = "offsets 100 to 149 were read, but the new leader has lost them"
	w.write(0, 151, 200) // the log now ends just at the checkpoint
	wantError(w.t, w.launch(numbersFile, enrich.Options{UntilEnd: true}).wait(), lost)
	w.write(0, 201, 300)
	err := w.launch(numbersFile, enrich.Options{}).wait()
	w.awaitNumbers(1, 150)
	w.offsets(numbersFile, enrich.Offsets{}, "lost what was read from offset 100 on")
	w.offsets(numbersFile, enrich.Offsets{To: "latest", DryRun: true}, "^150 records will be skipped")
	w.followAdvice(numbersFile, err, lost)
	w.runToEnd(numbersFile)
	w.awaitNumbers(1, 300)
}
