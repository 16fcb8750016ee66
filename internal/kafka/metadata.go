package kafka

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"

	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	oldestMetadata   = 4 // the first that can decline to create a topic
	epochsInMetadata = 9 // earlier ones may give a stale epoch
	newestMetadata   = 12
)

var errNoLeader = errors.New("the partition has no leader")

// Partition names one partition of a topic.
type Partition struct {
	Topic string
	Index int32
}

func (p Partition) String() string { return fmt.Sprintf("topic %q partition %d", p.Topic, p.Index) }

// Topic describes a topic.
type Topic struct {
	Name       string
	ID         string // as Kafka's tools print it; "" if the broker gives none
	Partitions int
}

// Topics returns all topics that the client may see, by name. It asks the
// cluster, and does not retry.
func (c *Client) Topics(ctx context.Context) (map[string]Topic, error) {
	layouts, err := c.metadata(ctx, nil)
	if err != nil {
		return nil, err
	}
	topics := make(map[string]Topic, len(layouts))
	for name, l := range layouts {
		if l.err == nil {
			topics[name] = l.Topic
		}
	}
	return topics, nil
}

// Topic describes one topic. It asks the cluster, and does not retry. The error
// may match ErrUnknownTopic, ErrDenied or *RefusedError.
func (c *Client) Topic(ctx context.Context, name string) (Topic, error) {
	l, err := c.layout(ctx, name)
	return l.Topic, err
}

// layout is what the cluster says about one topic.
type layout struct {
	Topic
	id      [16]byte
	leaders []string // addresses by partition index; "" for none
	epochs  []int32  // of those leaders
	err     error
}

func (l layout) leader(index int32) (string, error) {
	switch {
	case l.err != nil:
		return "", l.err
	case index < 0 || int(index) >= len(l.leaders):
		return "", fmt.Errorf("topic %q has no partition %d", l.Name, index)
	case l.leaders[index] == "":
		return "", fmt.Errorf("%v: %w", Partition{l.Name, index}, errNoLeader)
	}
	return l.leaders[index], nil
}

func (c *Client) layout(ctx context.Context, topic string) (layout, error) {
	layouts, err := c.metadata(ctx, []string{topic})
	if err != nil {
		return layout{}, err
	}
	return layouts[topic], layouts[topic].err
}

// metadata returns a layout for each of the topics, which may repeat, or for
// all if topics is nil.
func (c *Client) metadata(ctx context.Context, topics []string) (map[string]layout, error) {
	request := kmsg.NewPtrMetadataRequest()
	request.AllowAutoTopicCreation = false
	topics = slices.Compact(slices.Sorted(slices.Values(topics)))
	for _, name := range topics {
		request.Topics = append(request.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	var reply *kmsg.MetadataResponse
	err := c.askAny(ctx, func(b *broker) error {
		response, err := b.raw(ctx, 0, request, oldestMetadata, newestMetadata)
		reply, _ = response.(*kmsg.MetadataResponse)
		if err == nil {
			c.reached.Store(true)
		} else if !c.reached.Load() {
			return b.diagnose(ctx, err)
		}
		return err
	})
	if err != nil {
		return nil, err
	}

	addresses := make(map[int32]string, len(reply.Brokers))
	for _, b := range reply.Brokers {
		addresses[b.NodeID] = hostPort(b.Host, b.Port)
	}
	c.learn(slices.Collect(maps.Values(addresses)))

	layouts := make(map[string]layout, len(reply.Topics))
	for _, t := range reply.Topics {
		if t.Topic != nil {
			layouts[*t.Topic] = newLayout(t, addresses, reply.Version)
		}
	}
	for _, name := range topics {
		if _, ok := layouts[name]; !ok {
			layouts[name] = layout{err: fmt.Errorf("topic %q: %w", name, ErrUnknownTopic)}
		}
	}
	return layouts, nil
}

func newLayout(t kmsg.MetadataResponseTopic, addresses map[int32]string, version int16) layout {
	if err := codeError(t.ErrorCode); err != nil {
		return layout{err: fmt.Errorf("topic %q: %w", *t.Topic, err)}
	}
	l := layout{
		Topic:   Topic{Name: *t.Topic, Partitions: len(t.Partitions)},
		id:      t.TopicID,
		leaders: make([]string, len(t.Partitions)),
		epochs:  slices.Repeat([]int32{noEpoch}, len(t.Partitions)),
	}
	if l.id != [16]byte{} {
		l.ID = base64.RawURLEncoding.EncodeToString(l.id[:])
	}
	for _, p := range t.Partitions {
		if p.Partition >= 0 && int(p.Partition) < len(l.leaders) {
			l.leaders[p.Partition] = addresses[p.Leader]
			if version >= epochsInMetadata {
				l.epochs[p.Partition] = p.LeaderEpoch
			}
		}
	}
	return l
}

func hostPort(host string, port int32) string {
	return net.JoinHostPort(host, strconv.Itoa(int(port)))
}
