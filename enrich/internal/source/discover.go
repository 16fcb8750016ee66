package source

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
)

// A discoverer finds the topics of a pattern, for the group's leader.
type discoverer struct {
	pattern *plan.Pattern
	sys     plan.Systems
	log     *slog.Logger

	mu      sync.Mutex // held for a whole discovery
	last    map[string]kafka.Topic
	waiting map[string]int // see store.DB.WaitingTopics
}

// deletedID stands for the ID of a topic that is shared only for its waiting records.
const deletedID = "deleted"

// discover is a group.Discover. It includes deleted topics while records of theirs wait or are being replayed, since
// only the owner of a partition takes those.
func (d *discoverer) discover(ctx context.Context) (map[string]kafka.Topic, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	topics, err := d.existing(ctx)
	if err != nil {
		return nil, err
	}
	d.last = maps.Clone(topics)

	ctx, cancel := context.WithTimeout(ctx, 2*time.Second) // a rebalance must not wait for the warehouse
	defer cancel()
	if waiting, err := d.sys.Store.WaitingTopics(ctx); err == nil {
		d.waiting = waiting
	}
	for name, partitions := range d.waiting {
		if !d.pattern.Matches(name) {
			continue
		}
		topic, exists := topics[name]
		if !exists {
			topic = kafka.Topic{Name: name, ID: deletedID}
		}
		topic.Partitions = max(topic.Partitions, partitions)
		topics[name] = topic
	}
	return topics, nil
}

// existing asks for the topics by name too. The list of all is one broker's word, and also leaves out a topic whose
// rights have been withdrawn: that must be reported as stalled, and not be dropped as deleted.
func (d *discoverer) existing(ctx context.Context) (map[string]kafka.Topic, error) {
	listed, err := d.pattern.Find(ctx, d.sys.Kafka)
	if err != nil {
		return nil, err
	}
	names := slices.Collect(maps.Keys(d.last))
	for _, topic := range listed {
		names = append(names, topic.Name)
	}
	layouts, err := layoutsOf(ctx, d.sys.Kafka, names)
	if err != nil {
		return nil, err
	}
	topics := map[string]kafka.Topic{}
	for name, l := range layouts {
		before, known := d.last[name]
		switch {
		case l.Err == nil:
			topics[name] = l.Topic
			if known && before.ID != "" && before.ID != l.ID {
				d.log.Warn("a topic was deleted and created anew, and is read from its start; "+
					"what had not been loaded of the old one is lost", "topic", name)
			}
		case !known:
		case isDeleted(l.Err):
			d.log.Warn("a topic was deleted; what had not been loaded of it is lost", "topic", name)
		default:
			topics[name] = before
		}
	}
	return topics, nil
}

func isDeleted(err error) bool { return errors.Is(err, conn.ErrUnknownTopic) }

// layoutsOf does not take no names for all.
func layoutsOf(ctx context.Context, client *conn.Client, names []string) (map[string]conn.Layout, error) {
	if len(names) == 0 {
		return nil, nil
	}
	return client.Layouts(ctx, names)
}
