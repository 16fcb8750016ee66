package conn

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// Brokers disagree about leaders for a moment after each election, and for as long as one of them is cut off from the
// controller. Leader epochs tell who is right: of all that has been heard about a partition, the highest epoch holds.
//
// One broker's word is enough while it is no older than what is known. Otherwise, and for a topic of which nothing is
// known yet, the other brokers are asked too: `--until-end` takes the ends of the logs from the very first answer.

// A view is one broker's answer to a metadata request.
type view struct {
	from    string   // the broker's address
	brokers []string // the members of the cluster
	layouts map[string]Layout
}

// view asks b about some topics, or about all if topics is nil.
func (b *Broker) view(ctx context.Context, topics []string) (view, error) {
	request := kmsg.NewPtrMetadataRequest()
	request.AllowAutoTopicCreation = false
	for _, name := range topics {
		request.Topics = append(request.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	response, err := b.Send(ctx, Request{Message: request, Oldest: oldestMetadata, Newest: newestMetadata})
	if err != nil {
		return view{}, err
	}
	reply := response.(*kmsg.MetadataResponse)
	addresses := make(map[int32]string, len(reply.Brokers))
	for _, b := range reply.Brokers {
		addresses[b.NodeID] = hostPort(b.Host, b.Port)
	}
	v := view{from: b.address, brokers: slices.Sorted(maps.Values(addresses)), layouts: make(map[string]Layout)}
	for _, t := range reply.Topics {
		if t.Topic != nil {
			v.layouts[*t.Topic] = newLayout(t, addresses, reply.Version)
		}
	}
	for _, name := range topics {
		if _, ok := v.layouts[name]; !ok {
			v.layouts[name] = Layout{Err: topicError(name, ErrUnknownTopic)}
		}
	}
	return v, nil
}

// elections is higher in the later of two views of the same topics.
func (v view) elections() (sum int64) {
	for _, l := range v.layouts {
		for _, epoch := range l.Epochs {
			sum += int64(epoch) + 1
		}
	}
	return sum
}

// doubts reports whether a view needs a second opinion.
func (c *Client) doubts(v view) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for name, l := range v.layouts {
		known, heard := c.known[name]
		if !heard || l.RawID != known.RawID || l.olderThan(known) {
			return true
		}
	}
	return false
}

// otherViews asks the brokers besides that of first, all at once, and does not wait long.
// It reports whether all that this client knows of have answered.
func (c *Client) otherViews(ctx context.Context, first view, topics []string) (views []view, complete bool) {
	ctx, cancel := context.WithTimeout(ctx, c.config.Timeout/5)
	defer cancel()
	c.mu.Lock()
	addresses := slices.Compact(slices.Sorted(slices.Values(slices.Concat(first.brokers, c.advertised))))
	c.mu.Unlock()
	addresses = slices.DeleteFunc(addresses, func(address string) bool { return address == first.from })

	answers := make([]view, len(addresses))
	var asking sync.WaitGroup
	for i, address := range addresses {
		if b := c.Broker(address); b.failedAt.Load() == nil {
			asking.Go(func() { answers[i], _ = b.view(ctx, topics) }) // a broker that fails has no say
		}
	}
	asking.Wait()
	views = slices.DeleteFunc(answers, func(v view) bool { return v.layouts == nil })
	return views, len(views) == len(addresses)
}

// adopt merges views with what is known, and returns the layouts that hold. If they are the views of all brokers, they
// replace what is known: a cluster that was restored from a backup does go back to earlier epochs.
func (c *Client) adopt(views []view, ofAll bool) map[string]Layout {
	latest := slices.MaxFunc(views, func(a, b view) int {
		// Between equals, the one without an expelled broker.
		return cmp.Or(cmp.Compare(a.elections(), b.elections()), cmp.Compare(len(b.brokers), len(a.brokers)))
	})
	layouts := make(map[string]Layout, len(latest.layouts))
	outdated := false

	c.mu.Lock()
	for name := range latest.layouts {
		l := agree(views, name)
		if known := c.known[name]; !ofAll && l.olderThan(known) {
			l = l.withNewer(known)
			outdated = true
		}
		c.known[name] = l
		layouts[name] = l
	}
	c.mu.Unlock()

	if !outdated {
		c.updateBrokers(latest.brokers)
	}
	return layouts
}

// agree makes one layout of the views of a topic. If it has been created anew, epochs have started over and say
// nothing; the ID that most brokers give is then taken.
func agree(views []view, topic string) Layout {
	votes := make(map[[16]byte]int)
	agreed := views[0].layouts[topic]
	if errors.Is(agreed.Err, ErrDenied) {
		return agreed
	}
	for _, v := range views {
		l, has := v.layouts[topic]
		if !has || l.Err != nil {
			continue
		}
		votes[l.RawID]++
		if agreed.Err != nil || votes[l.RawID] > votes[agreed.RawID] {
			agreed = l
		}
	}
	for _, v := range views {
		if l := v.layouts[topic]; agreed.olderThan(l) {
			agreed = agreed.withNewer(l)
		}
	}
	return agreed
}

// olderThan reports whether other knows of a later leader, or of more partitions, of the same topic. Without topic IDs,
// which is before Kafka 2.8, a lower epoch may as well be that of a new topic of the same name.
func (l Layout) olderThan(other Layout) bool {
	if l.ID == "" || l.ID != other.ID {
		return false
	}
	for index, epoch := range other.Epochs {
		if index >= len(l.Epochs) || l.Epochs[index] != NoEpoch && l.Epochs[index] < epoch {
			return true
		}
	}
	return false
}

// withNewer returns a copy of l with the partitions of which other knows better.
func (l Layout) withNewer(other Layout) Layout {
	merged := l
	merged.Partitions = max(l.Partitions, other.Partitions)
	merged.Epochs = make([]int32, merged.Partitions)
	merged.replicas = make([]replicas, merged.Partitions)
	for index := range merged.Partitions {
		better := l
		if index >= l.Partitions || index < other.Partitions && other.Epochs[index] > l.Epochs[index] {
			better = other
		}
		merged.Epochs[index] = better.Epochs[index]
		merged.replicas[index] = better.replicas[index]
	}
	return merged
}
