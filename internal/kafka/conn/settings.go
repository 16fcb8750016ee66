package conn

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/segmentio/kafka-go/protocol/describeconfigs"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// A Retention is how a topic loses records.
type Retention struct {
	Time      time.Duration // retention.ms; negative if records never expire by age
	Compacted bool
}

// Retention reads a topic's settings. The error may match ErrUnknownTopic or ErrDenied.
func (c *Client) Retention(ctx context.Context, topic string) (Retention, error) {
	settings, err := c.TopicSettings(ctx, topic, "retention.ms", "cleanup.policy")
	if err != nil {
		return Retention{}, err
	}
	ms, err := strconv.ParseInt(settings["retention.ms"], 10, 64)
	if err != nil {
		return Retention{}, fmt.Errorf("topic %q: retention.ms: %w", topic, err)
	}
	retention := time.Duration(ms) * time.Millisecond
	overflow := retention.Milliseconds() != ms
	policy := settings["cleanup.policy"]
	if overflow || ms < 0 || policy == "compact" {
		retention = -1
	}
	return Retention{Time: retention, Compacted: strings.Contains(policy, "compact")}, nil
}

// TopicSettings reads the named settings of a topic.
func (c *Client) TopicSettings(ctx context.Context, topic string, names ...string) (map[string]string, error) {
	var reply *describeconfigs.Response
	err := c.askAny(ctx, func(b *Broker) (err error) {
		reply, err = Call[*describeconfigs.Response](ctx, b, 0, &describeconfigs.Request{
			Resources: []describeconfigs.RequestResource{{
				ResourceType: int8(kmsg.ConfigResourceTypeTopic),
				ResourceName: topic,
				ConfigNames:  names,
			}},
		})
		return err
	})
	if err != nil {
		return nil, err
	}
	settings := make(map[string]string)
	for _, resource := range reply.Resources {
		if err := CodeError(resource.ErrorCode); err != nil {
			return nil, fmt.Errorf("topic %q: %w", topic, err)
		}
		for _, entry := range resource.ConfigEntries {
			settings[entry.ConfigName] = entry.ConfigValue
		}
	}
	return settings, nil
}
