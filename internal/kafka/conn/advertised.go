package conn

import (
	"context"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// A Cluster is what one broker says about all of them.
type Cluster struct {
	ID         string   // empty if the broker gives none
	Advertised []string // the address of each live broker, sorted
	Source     string   // the address at which the broker was asked
}

// Cluster asks any broker. It does not retry.
func (c *Client) Cluster(ctx context.Context) (cluster Cluster, err error) {
	err = c.askAny(ctx, func(b *Broker) (err error) {
		cluster, err = b.Cluster(ctx)
		return err
	})
	return cluster, err
}

// Cluster asks this broker.
func (b *Broker) Cluster(ctx context.Context) (Cluster, error) {
	request := kmsg.NewPtrMetadataRequest()
	request.Topics = []kmsg.MetadataRequestTopic{} // nil would ask for all
	response, err := b.Send(ctx, Request{Message: request, Oldest: oldestMetadata, Newest: newestMetadata})
	if err != nil {
		return Cluster{}, err
	}
	reply := response.(*kmsg.MetadataResponse)
	cluster := Cluster{Source: b.address}
	if reply.ClusterID != nil {
		cluster.ID = *reply.ClusterID
	}
	for _, broker := range reply.Brokers {
		cluster.Advertised = append(cluster.Advertised, hostPort(broker.Host, broker.Port))
	}
	slices.Sort(cluster.Advertised)
	return cluster, nil
}
