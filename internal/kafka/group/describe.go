package group

import (
	"context"
	"fmt"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/conn"
)

// newestDescribe is the last version for which a group that does not exist is empty, and no error.
const newestDescribe = 5

// Hosts returns the host of each of a group's members, without joining it. It does not retry.
func Hosts(ctx context.Context, client *conn.Client, name string) ([]string, error) {
	coordinator, err := client.Coordinator(ctx, name)
	if err != nil {
		return nil, fmt.Errorf("group %q: %w", name, err)
	}
	request := &kmsg.DescribeGroupsRequest{Groups: []string{name}}
	reply, err := client.Broker(coordinator).Send(ctx, conn.Request{Message: request, Newest: newestDescribe})
	if err != nil {
		return nil, fmt.Errorf("group %q: %w", name, err)
	}
	var hosts []string
	for _, g := range reply.(*kmsg.DescribeGroupsResponse).Groups {
		if err := conn.CodeError(g.ErrorCode); err != nil {
			return nil, fmt.Errorf("group %q: %w", name, err)
		}
		for _, m := range g.Members {
			hosts = append(hosts, m.ClientHost)
		}
	}
	return hosts, nil
}
