package access

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/enrichd/enrichd/internal/kafka/conn"
)

// AnyAdvertised returns nil as soon as one broker has answered at the address that it advertises. A broker that is down
// thus costs no time. If none answers, the cause is no outage: the one that has named them is up.
func AnyAdvertised(ctx context.Context, client *conn.Client) error {
	cluster, err := client.Cluster(ctx)
	if err != nil {
		return err
	}
	if len(cluster.Advertised) == 0 || slices.Contains(cluster.Advertised, cluster.Source) {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	errs := make([]error, len(cluster.Advertised))
	finished := make(chan int, len(errs))
	for i, address := range cluster.Advertised {
		go func() {
			errs[i] = reach(ctx, client, cluster, address)
			finished <- i
		}()
	}
	for range errs {
		if errs[<-finished] == nil {
			return nil
		}
	}
	return fmt.Errorf("%s answers, but no broker can be used at the address that it advertises (%w); %s",
		cluster.Source, errs[0], advice(cluster, cluster.Advertised[0], errs[0]))
}

// reach connects to an address, logs in, and makes sure that the broker there belongs to the cluster.
func reach(ctx context.Context, client *conn.Client, cluster conn.Cluster, address string) error {
	found, err := client.Broker(address).Cluster(ctx)
	if err == nil && found.ID != cluster.ID {
		return fmt.Errorf("broker %s: it belongs to another cluster", address)
	}
	return err
}

// advice says what to do about an advertised address that fails with err.
func advice(cluster conn.Cluster, address string, err error) string {
	if _, refused := errors.AsType[*conn.RefusedError](err); refused {
		return "kafka.tls and kafka.sasl must also suit each address in the brokers' advertised.listeners"
	}
	host, _, _ := net.SplitHostPort(address)
	sourceHost, _, _ := net.SplitHostPort(cluster.Source)
	_, unknownName := errors.AsType[*net.DNSError](err)
	var cause string
	switch {
	case unknownName:
		cause = fmt.Sprintf("the name %s is not known here, as a container's name is known only in its network", host)
	case isLoopback(host) && !isLoopback(sourceHost):
		cause = fmt.Sprintf("%s leads to the machine or container of enrichd, and not to the broker's", host)
	case isLoopback(host):
		cause = "the advertised port is not published, or is published under another number"
	default:
		cause = "that address has no route from here, or its port is closed"
	}
	return fmt.Sprintf("%s. Clients use kafka.brokers only to learn the advertised addresses, so give each broker one "+
		"that works from here in advertised.listeners (in Docker, KAFKA_ADVERTISED_LISTENERS, with the published port "+
		"if enrichd runs outside the network), or name another listener in kafka.brokers", cause)
}

func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	if err != nil {
		return host == "localhost"
	}
	return ip.IsLoopback() || ip.IsUnspecified()
}
