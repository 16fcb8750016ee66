package sandbox

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// StartSplitApacheKafka is StartProxiedApacheKafka with node 0 as the only controller.
// Each other node is a mere broker, and Isolate can cut it off.
func StartSplitApacheKafka(ctx context.Context, classpath string, nodes int, settings ...string) (*ApacheKafka, error) {
	return startApacheKafka(ctx, classpath, kafkaLayout{nodes: nodes, proxied: true, split: true}, settings)
}

// Isolate cuts a node of a split cluster, other than 0, off from the controller. It goes on serving clients with what
// it knew. After 3 s the controller gives its partitions to others, and those with no other replica have no leader.
func (k *ApacheKafka) Isolate(id int) {
	k.uplinks[id].Refuse()
	k.uplinks[id].Cut()
}

// Rejoin undoes Isolate.
func (k *ApacheKafka) Rejoin(id int) { k.uplinks[id].Accept() }

// startUplinks puts a proxy between each mere broker and the controller.
func (k *ApacheKafka) startUplinks() error {
	k.uplinks = map[int]*Proxy{}
	for id := 1; id < len(k.nodes); id++ {
		proxy, err := StartProxy(loopbackAddr(k.quorumPorts[id]))
		if err != nil {
			return err
		}
		k.uplinks[id] = proxy
	}
	return nil
}

// splitProperties override those of an ordinary node. The controller tells brokers where to find it, so it needs a
// listener for each of them, or they would go round their proxies.
func (k *ApacheKafka) splitProperties(id int) []string {
	if k.uplinks == nil {
		return nil
	}
	plain := "PLAINTEXT://" + loopbackAddr(k.brokerPorts[id])
	listeners := plain + ",PROXIED://" + k.proxies[id].target
	advertised := plain + ",PROXIED://" + k.proxies[id].Addr()
	protocols := "listener.security.protocol.map=PLAINTEXT:PLAINTEXT,PROXIED:PLAINTEXT,CONTROLLER:PLAINTEXT"
	if id > 0 {
		return []string{
			"process.roles=broker",
			"listeners=" + listeners,
			"advertised.listeners=" + advertised,
			fmt.Sprintf("%s,UPLINK%d:PLAINTEXT", protocols, id),
			fmt.Sprint("controller.listener.names=UPLINK", id),
			"controller.quorum.voters=0@" + k.uplinks[id].Addr(),
		}
	}
	controller := loopbackAddr(k.quorumPorts[0])
	names := []string{"CONTROLLER"}
	listeners += ",CONTROLLER://" + controller
	advertised += ",CONTROLLER://" + controller
	for broker, uplink := range k.uplinks {
		name := fmt.Sprint("UPLINK", broker)
		names = append(names, name)
		listeners += "," + name + "://" + uplink.target
		advertised += "," + name + "://" + uplink.Addr()
		protocols += "," + name + ":PLAINTEXT"
	}
	return []string{
		"listeners=" + listeners,
		"advertised.listeners=" + advertised,
		protocols,
		"controller.listener.names=" + strings.Join(names, ","),
		"controller.quorum.voters=0@" + controller,
	}
}

// CreateTopicOn creates a topic with a partition for each list of nodes. The first of a list leads. A partition with
// one replica has no leader while that node is down or isolated.
func (k *ApacheKafka) CreateTopicOn(ctx context.Context, name string, replicas ...[]int32) error {
	client, err := kgo.NewClient(kgo.SeedBrokers(k.Addrs()...))
	if err != nil {
		return err
	}
	defer client.Close()
	topic := kmsg.CreateTopicsRequestTopic{Topic: name, NumPartitions: -1, ReplicationFactor: -1}
	for index, nodes := range replicas {
		assignment := kmsg.CreateTopicsRequestTopicReplicaAssignment{Partition: int32(index), Replicas: nodes}
		topic.ReplicaAssignment = append(topic.ReplicaAssignment, assignment)
	}
	request := kmsg.NewPtrCreateTopicsRequest()
	request.Topics = append(request.Topics, topic)
	reply, err := request.RequestWith(ctx, client)
	if err == nil && reply.Topics[0].ErrorCode != 0 {
		err = fmt.Errorf("error code %d", reply.Topics[0].ErrorCode)
	}
	if err != nil {
		return fmt.Errorf("create topic %s: %w", name, err)
	}
	return nil
}

// SetQuota sets a quota of a client ID, such as consumer_byte_rate, producer_byte_rate or request_percentage.
// A value of 0 removes it. The brokers learn of it a moment later.
func (k *ApacheKafka) SetQuota(ctx context.Context, clientID, quota string, value float64) error {
	client, err := kgo.NewClient(kgo.SeedBrokers(k.Addrs()...))
	if err != nil {
		return err
	}
	defer client.Close()
	altered, err := kadm.NewClient(client).AlterClientQuotas(ctx, []kadm.AlterClientQuotaEntry{{
		Entity: kadm.ClientQuotaEntity{{Type: "client-id", Name: &clientID}},
		Ops:    []kadm.AlterClientQuotaOp{{Key: quota, Value: value, Remove: value == 0}},
	}})
	for _, result := range altered {
		err = errors.Join(err, result.Err)
	}
	if err != nil {
		return fmt.Errorf("set %s of %s: %w", quota, clientID, err)
	}
	return nil
}
