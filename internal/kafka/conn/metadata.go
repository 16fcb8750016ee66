package conn

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"

	"github.com/segmentio/kafka-go/protocol/findcoordinator"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka"
)

const (
	oldestMetadata   = 4 // the first that can decline to create a topic
	epochsInMetadata = 9 // earlier ones may give a stale epoch
	newestMetadata   = 12
)

// NoEpoch stands for a leader's epoch that is not known.
const NoEpoch = -1

var errNoLeader = errors.New("the partition has no leader")

// Topics returns all topics that the client may see, by name. It asks the
// cluster, and does not retry.
func (c *Client) Topics(ctx context.Context) (map[string]kafka.Topic, error) {
	layouts, err := c.Layouts(ctx, nil)
	if err != nil {
		return nil, err
	}
	topics := make(map[string]kafka.Topic, len(layouts))
	for name, l := range layouts {
		if l.Err == nil {
			topics[name] = l.Topic
		}
	}
	return topics, nil
}

// Topic describes one topic. It asks the cluster, and does not retry. The error
// may match ErrUnknownTopic, ErrDenied or *RefusedError.
func (c *Client) Topic(ctx context.Context, name string) (kafka.Topic, error) {
	l, err := c.Layout(ctx, name)
	return l.Topic, err
}

// Layout is what the cluster says about one topic.
type Layout struct {
	kafka.Topic
	RawID  [16]byte // Topic.ID as requests carry it; zero if the broker gives none
	Epochs []int32  // of the leaders, by partition index
	Err    error    // why the rest is missing

	replicas []replicas // by partition index
}

// replicas are the brokers that serve a partition.
type replicas struct {
	leader    string // its address; "" for none
	inSync    []int32
	addresses map[int32]string // of all brokers, by ID
}

// InSync returns the address of the broker with an ID, if that is a replica in sync of a partition.
func (l Layout) InSync(index, broker int32) (address string, ok bool) {
	if int(index) >= len(l.replicas) || !slices.Contains(l.replicas[index].inSync, broker) {
		return "", false
	}
	address, ok = l.replicas[index].addresses[broker]
	return address, ok
}

// Leader returns the address of a partition's leader.
func (l Layout) Leader(index int32) (string, error) {
	switch {
	case l.Err != nil:
		return "", l.Err
	case index < 0 || int(index) >= len(l.replicas):
		return "", fmt.Errorf("topic %q has no partition %d", l.Name, index)
	case l.replicas[index].leader == "":
		return "", fmt.Errorf("%v: %w", kafka.Partition{Topic: l.Name, Index: index}, errNoLeader)
	}
	return l.replicas[index].leader, nil
}

// Layout returns the layout of one topic.
func (c *Client) Layout(ctx context.Context, topic string) (Layout, error) {
	layouts, err := c.Layouts(ctx, []string{topic})
	if err != nil {
		return Layout{}, err
	}
	return layouts[topic], layouts[topic].Err
}

// Layouts returns a layout for each of the topics, which may repeat, or for
// all if topics is nil. Those of named topics are never older than what an earlier call has returned.
func (c *Client) Layouts(ctx context.Context, topics []string) (map[string]Layout, error) {
	topics = slices.Compact(slices.Sorted(slices.Values(topics)))
	var first view
	err := c.askAny(ctx, func(b *Broker) (err error) {
		first, err = b.view(ctx, topics)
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
	if topics == nil { // a list of names, for which a large cluster should not be asked many times over
		return first.layouts, nil
	}
	if !c.doubts(first) {
		return c.adopt([]view{first}, false), nil
	}
	others, complete := c.otherViews(ctx, first, topics)
	return c.adopt(append([]view{first}, others...), complete), nil
}

func topicError(name string, err error) error { return fmt.Errorf("topic %q: %w", name, err) }

func newLayout(t kmsg.MetadataResponseTopic, addresses map[int32]string, version int16) Layout {
	if err := CodeError(t.ErrorCode); err != nil {
		return Layout{Err: topicError(*t.Topic, err)}
	}
	l := Layout{
		Topic:    kafka.Topic{Name: *t.Topic, Partitions: len(t.Partitions)},
		RawID:    t.TopicID,
		replicas: make([]replicas, len(t.Partitions)),
		Epochs:   slices.Repeat([]int32{NoEpoch}, len(t.Partitions)),
	}
	if l.RawID != [16]byte{} {
		l.ID = base64.RawURLEncoding.EncodeToString(l.RawID[:])
	}
	for _, p := range t.Partitions {
		if p.Partition >= 0 && int(p.Partition) < len(l.replicas) {
			l.replicas[p.Partition] = replicas{leader: addresses[p.Leader], inSync: p.ISR, addresses: addresses}
			if version >= epochsInMetadata {
				l.Epochs[p.Partition] = p.LeaderEpoch
			}
		}
	}
	return l
}

// Coordinator returns the address of a group's coordinator.
func (c *Client) Coordinator(ctx context.Context, group string) (string, error) {
	var reply *findcoordinator.Response
	err := c.askAny(ctx, func(b *Broker) (err error) {
		reply, err = Call[*findcoordinator.Response](ctx, b, 0, &findcoordinator.Request{Key: group})
		return err
	})
	if err != nil {
		return "", err
	}
	if err := CodeError(reply.ErrorCode); err != nil {
		return "", err
	}
	return hostPort(reply.Host, reply.Port), nil
}

func hostPort(host string, port int32) string {
	return net.JoinHostPort(host, strconv.Itoa(int(port)))
}
