//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/internal/sandbox"
)

const (
	brokers    = 3
	controller = 0 // the node that is also the only controller
)

// servers is what all rounds share. The suite's own clients bypass the proxies.
type servers struct {
	folder   *sandbox.Folder
	postgres *sandbox.Postgres // the primary
	kafka    *sandbox.ApacheKafka
	client   *kgo.Client

	formerPrimaries []*sandbox.Postgres // oldest first
	throttled       throttleCounts
}

func (s *servers) binary() string { return s.folder.Path("enrichd") }

// start builds enrichd and starts the servers. The caller closes them even if it fails.
func (s *servers) start(ctx context.Context, classpath string) (err error) {
	if s.folder, err = sandbox.NewFolder("faults"); err != nil {
		return err
	}
	// The brokers live for minutes and do little, so the optimising compiler would cost more than it saves.
	javaOptions := "-XX:TieredStopAtLevel=1 -Xms128m " + os.Getenv("JAVA_TOOL_OPTIONS")
	if err := os.Setenv("JAVA_TOOL_OPTIONS", javaOptions); err != nil {
		return err
	}
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() error {
		const command = "github.com/enrichd/enrichd/cmd/enrichd"
		build := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-o", s.binary(), command)
		if out, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("building enrichd: %w: %s", err, out)
		}
		return nil
	})
	g.Go(func() (err error) {
		s.postgres, err = sandbox.StartPostgres(ctx, "work_mem=64MB")
		return err
	})
	g.Go(func() (err error) {
		s.kafka, err = sandbox.StartSplitApacheKafka(ctx, classpath, brokers,
			"auto.create.topics.enable=false", "num.network.threads=1", "num.io.threads=2",
			"quota.window.num=2") // a quota takes hold within 2 s rather than 11 s
		return err
	})
	if err := g.Wait(); err != nil {
		return err
	}
	for _, proxy := range s.kafka.Proxies() {
		proxy.Tap(s.throttled.tap)
	}
	s.client, err = kgo.NewClient(
		kgo.SeedBrokers(s.kafka.Addrs()...),
		kgo.RecordPartitioner(kgo.ManualPartitioner()),
		kgo.ProducerLinger(0),
		kgo.MaxBufferedRecords(1<<20),             // a partition without a leader must not fill the buffer
		kgo.ProduceRequestTimeout(sessionTimeout), // an isolated leader holds a request for this long
		kgo.MetadataMinAge(pollEvery),
		kgo.UnknownTopicRetries(-1),
		kgo.RecordDeliveryTimeout(awaitTimeout),
		kgo.RetryBackoffFn(func(int) time.Duration { return pollEvery }),
	)
	return err
}

func (s *servers) close() (err error) {
	if s.client != nil {
		s.client.Close()
	}
	if s.kafka != nil {
		err = s.kafka.Close()
	}
	if s.postgres != nil {
		err = errors.Join(err, s.postgres.Close())
	}
	for _, server := range slices.Backward(s.formerPrimaries) {
		err = errors.Join(err, server.Close())
	}
	if s.folder != nil {
		err = errors.Join(err, s.folder.Close())
	}
	return err
}

func (s *servers) createTopics(ctx context.Context, topics []string) error {
	configs := map[string]*string{"min.insync.replicas": new("2")}
	for _, topic := range topics {
		err := retry(ctx, "the topic "+topic, func() error {
			_, err := kadm.NewClient(s.client).CreateTopic(ctx, partitions, brokers, configs, topic)
			if errors.Is(err, kerr.TopicAlreadyExists) {
				return nil
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return retry(ctx, "the topics' replicas", func() error { return s.inSync(ctx, topics) })
}

// inSync fails unless every broker knows the topics, and has all their replicas in sync.
func (s *servers) inSync(ctx context.Context, topics []string) error {
	for _, addr := range s.kafka.Addrs() {
		meta, err := metadata(ctx, addr, topics)
		if err != nil {
			return err
		}
		for _, topic := range meta.Topics {
			if topic.Err != nil {
				return topic.Err
			}
			for _, p := range topic.Partitions {
				if len(p.ISR) < brokers {
					const behind = "%s partition %d has only the replicas %v in sync"
					return cmp.Or(p.Err, fmt.Errorf(behind, p.Topic, p.Partition, p.ISR))
				}
			}
		}
	}
	return nil
}

// metadata is one broker's view of the cluster. A new client has nothing cached, and knows no other broker.
func metadata(ctx context.Context, addr string, topics []string) (kadm.Metadata, error) {
	client, err := kgo.NewClient(kgo.SeedBrokers(addr), kgo.RequestRetries(0))
	if err != nil {
		return kadm.Metadata{}, err
	}
	defer client.Close()
	return kadm.NewClient(client).Metadata(ctx, topics...)
}
