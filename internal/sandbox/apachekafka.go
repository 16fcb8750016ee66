package sandbox

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"
)

// ApacheKafka is a throwaway cluster of Apache Kafka 4 in KRaft mode. Each node is a JVM that is
// both broker and controller. It is safe for concurrent use.
type ApacheKafka struct {
	ws                       *workspace
	classpath                string
	brokerPorts, quorumPorts []int
	listeners                map[string]string // the further addresses of node 0, by name
	uplinks                  map[int]*Proxy    // to the controller, by node id; nil unless the cluster is split
	proxies                  []*Proxy          // by node id; nil unless it is proxied

	mu     sync.Mutex // guards what follows
	nodes  []*process // by node id; nil while one is down
	closed bool
}

// StartApacheKafka starts a cluster on free loopback ports and returns once every node serves
// clients. It needs java in PATH, and a classpath with kafka_2.13, kafka-tools and what they depend
// on, as scripts/test-kafka resolves it. Settings are lines of server.properties, and override the
// defaults; {node} in them stands for the node's id. The context bounds only the start.
func StartApacheKafka(ctx context.Context, classpath string, nodes int, settings ...string) (*ApacheKafka, error) {
	return startApacheKafka(ctx, classpath, kafkaLayout{nodes: nodes}, settings)
}

// StartProxiedApacheKafka is StartApacheKafka with a second listener on each node, which lies behind a
// proxy. A client that starts from the address of one of the Proxies reaches every node through them.
func StartProxiedApacheKafka(
	ctx context.Context, classpath string, nodes int, settings ...string,
) (*ApacheKafka, error) {
	return startApacheKafka(ctx, classpath, kafkaLayout{nodes: nodes, proxied: true}, settings)
}

// A kafkaLayout is the nodes of a cluster and the ways to reach them.
type kafkaLayout struct {
	nodes     int
	listeners []string // the names of further listeners of node 0
	proxied   bool     // each node has a second listener, behind a proxy
	split     bool     // node 0 is the only controller; needs proxied
}

func startApacheKafka(ctx context.Context, classpath string, l kafkaLayout, settings []string) (*ApacheKafka, error) {
	nodes := l.nodes
	if nodes < 1 {
		return nil, fmt.Errorf("a Kafka cluster needs at least one node, not %d", nodes)
	}
	// Each node has a port for clients, one for the quorum and one behind its proxy.
	ports, err := freePorts(3*nodes + len(l.listeners))
	if err != nil {
		return nil, err
	}
	ws, err := newWorkspace("kafka", nil)
	if err != nil {
		return nil, err
	}
	k := &ApacheKafka{
		ws:          ws,
		classpath:   classpath,
		brokerPorts: ports[:nodes],
		quorumPorts: ports[nodes : 2*nodes],
		listeners:   map[string]string{},
		nodes:       make([]*process, nodes),
	}
	for i, name := range l.listeners {
		k.listeners[name] = loopbackAddr(ports[3*nodes+i])
	}
	for id := 0; l.proxied && id < nodes; id++ {
		proxy, err := StartProxy(loopbackAddr(ports[2*nodes+id]))
		if err != nil {
			return nil, errors.Join(err, k.Close())
		}
		k.proxies = append(k.proxies, proxy)
	}
	if l.split {
		if err := k.startUplinks(); err != nil {
			return nil, errors.Join(err, k.Close())
		}
	}
	// The first characters are fixed because an id that starts with "-" would be read as a flag.
	clusterID := base64.RawURLEncoding.EncodeToString([]byte("en" + rand.Text()[:14]))
	group, ctx := errgroup.WithContext(ctx)
	for id := range nodes {
		group.Go(func() error {
			if err := k.format(ctx, id, clusterID, settings); err != nil {
				return err
			}
			return k.launch(ctx, id)
		})
	}
	if err := group.Wait(); err != nil {
		return nil, errors.Join(err, k.Close())
	}
	return k, nil
}

func nodeName(id int) string { return fmt.Sprint("kafka-", id) }

// listenerProperties returns the lines of server.properties that say where a node listens.
func (k *ApacheKafka) listenerProperties(id int) string {
	listeners := fmt.Sprintf("listeners=PLAINTEXT://%s,CONTROLLER://%s",
		loopbackAddr(k.brokerPorts[id]), loopbackAddr(k.quorumPorts[id]))
	if id == 0 {
		for name, addr := range k.listeners {
			listeners += "," + name + "://" + addr
		}
	}
	if k.proxies == nil {
		return listeners
	}
	return strings.Join([]string{
		listeners + ",PROXIED://" + k.proxies[id].target,
		"advertised." + listeners + ",PROXIED://" + k.proxies[id].Addr(),
		"listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,PROXIED:PLAINTEXT",
	}, "\n")
}

func (k *ApacheKafka) properties(id int) []string {
	voters := make([]string, len(k.quorumPorts))
	for i, port := range k.quorumPorts {
		voters[i] = fmt.Sprintf("%d@%s", i, loopbackAddr(port))
	}
	replicas := min(len(k.quorumPorts), 3)
	inSync := replicas/2 + 1
	return []string{
		fmt.Sprint("node.id=", id),
		"process.roles=broker,controller",
		"log.dirs=" + nodeName(id),
		k.listenerProperties(id),
		"controller.listener.names=CONTROLLER",
		"controller.quorum.voters=" + strings.Join(voters, ","),
		"auto.create.topics.enable=true",
		"group.initial.rebalance.delay.ms=0",
		fmt.Sprint("group.min.session.timeout.ms=", minSessionTimeout.Milliseconds()),
		"offsets.topic.num.partitions=1",
		"transaction.state.log.num.partitions=1",
		fmt.Sprint("default.replication.factor=", replicas),
		fmt.Sprint("offsets.topic.replication.factor=", replicas),
		fmt.Sprint("transaction.state.log.replication.factor=", replicas),
		fmt.Sprint("min.insync.replicas=", inSync),
		fmt.Sprint("transaction.state.log.min.isr=", inSync),
		"log.cleaner.dedupe.buffer.size=8388608", // the default would take a quarter of the heap
		// The others notice a dead node after 3 s rather than 9 s.
		"broker.heartbeat.interval.ms=500",
		"broker.session.timeout.ms=3000",
	}
}

func (k *ApacheKafka) java(args ...string) []string {
	// Without UsePerfData a killed JVM leaves no file outside the workspace.
	return append([]string{"java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:-UsePerfData",
		"-Djava.io.tmpdir=" + k.ws.dir, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", k.classpath}, args...)
}

func (k *ApacheKafka) format(ctx context.Context, id int, clusterID string, settings []string) error {
	file := nodeName(id) + ".properties"
	lines := slices.Concat(k.properties(id), k.splitProperties(id), settings)
	properties := strings.ReplaceAll(strings.Join(lines, "\n"), "{node}", fmt.Sprint(id))
	if err := k.ws.writeFile(file, properties); err != nil {
		return err
	}
	argv := k.java("-XX:TieredStopAtLevel=1",
		"kafka.tools.StorageTool", "format", "--cluster-id", clusterID, "--config", file)
	return k.ws.run(ctx, nodeName(id), syscall.SIGKILL, argv...)
}

func (k *ApacheKafka) launch(ctx context.Context, id int) error {
	node, err := k.ws.start(nodeName(id), syscall.SIGKILL, k.java("kafka.Kafka", nodeName(id)+".properties")...)
	if err != nil {
		return err
	}
	if err := node.await(ctx, func(ctx context.Context) error { return k.serving(ctx, id) }); err != nil {
		node.stop()
		return err
	}
	k.nodes[id] = node
	return nil
}

// serving succeeds once a node answers and names itself among the live brokers.
func (k *ApacheKafka) serving(ctx context.Context, id int) error {
	client, err := kgo.NewClient(kgo.SeedBrokers(loopbackAddr(k.brokerPorts[id])), kgo.RequestRetries(0))
	if err != nil {
		return err
	}
	defer client.Close()
	meta, err := kadm.NewClient(client).BrokerMetadata(ctx)
	if err == nil && !slices.Contains(meta.Brokers.NodeIDs(), int32(id)) {
		return errors.New("the node has not joined the cluster")
	}
	return err
}

// Addrs returns each broker's host:port. The index is the node's id.
func (k *ApacheKafka) Addrs() []string {
	addrs := make([]string, len(k.brokerPorts))
	for id, port := range k.brokerPorts {
		addrs[id] = loopbackAddr(port)
	}
	return addrs
}

// CreateTopic creates a topic with the cluster's default number of replicas.
func (k *ApacheKafka) CreateTopic(ctx context.Context, name string, partitions int) error {
	client, err := kgo.NewClient(kgo.SeedBrokers(k.Addrs()...))
	if err != nil {
		return err
	}
	defer client.Close()
	if _, err := kadm.NewClient(client).CreateTopic(ctx, int32(partitions), -1, nil, name); err != nil {
		return fmt.Errorf("create topic %s: %w", name, err)
	}
	return nil
}

// Proxies returns the proxy of each node, if the cluster was started with them. Close closes them.
func (k *ApacheKafka) Proxies() []*Proxy { return k.proxies }

// Crash kills a node.
func (k *ApacheKafka) Crash(id int) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.nodes[id] == nil {
		return fmt.Errorf("node %d is not running", id)
	}
	k.nodes[id].stop()
	k.nodes[id] = nil
	return nil
}

// Start starts a node again after Crash, on the same ports, and waits until it serves clients.
// For that, most nodes must be up.
func (k *ApacheKafka) Start(id int) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	switch {
	case k.closed:
		return errors.New("the cluster is closed")
	case k.nodes[id] != nil:
		return fmt.Errorf("node %d is running already", id)
	}
	return k.launch(context.Background(), id)
}

// Close kills the nodes and removes their files. Further calls do nothing.
func (k *ApacheKafka) Close() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.closed {
		return nil
	}
	k.closed = true
	for _, node := range k.nodes {
		if node != nil {
			node.stop()
		}
	}
	clear(k.nodes)
	for _, proxy := range k.proxies {
		proxy.Close()
	}
	for _, uplink := range k.uplinks {
		uplink.Close()
	}
	return k.ws.close()
}
