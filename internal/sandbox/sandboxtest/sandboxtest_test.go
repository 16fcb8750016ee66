package sandboxtest_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

func TestDatabasesAreSeparate(t *testing.T) {
	a := sandboxtest.Database(t)
	b := sandboxtest.Database(t)
	sandboxtest.Exec(t, a, `CREATE TABLE t (n int, s text); INSERT INTO t VALUES (1, NULL), (2, ''), (3, 'é')`)
	const want = "1|NULL|NULL;2||0;3|é|1"
	if got := sandboxtest.Query(t, a, `SELECT n, s, length(s) FROM t ORDER BY n`); got != want {
		t.Errorf("rows = %q, want %q", got, want)
	}
	if got := sandboxtest.Query(t, b, `SELECT to_regclass('t')`); got != "NULL" {
		t.Errorf("the other database has the table %s", got)
	}
}

func TestTopicHasItsPartitionsAndConfigs(t *testing.T) {
	kafka := sandboxtest.Kafka(t)
	topic := kafka.Topic(t, 3, "retention.ms=3600000")
	kafka.Produce(t, topic, &kgo.Record{Partition: 2}, &kgo.Record{Partition: 2}, &kgo.Record{})

	admin := kafka.Admin(t)
	ends, err := admin.ListEndOffsets(t.Context(), topic)
	if err != nil {
		t.Fatal(err)
	}
	for partition, want := range []int64{1, 0, 2} {
		if got := ends[topic][int32(partition)].Offset; got != want {
			t.Errorf("partition %d ends at %d, want %d", partition, got, want)
		}
	}
	described, err := admin.DescribeTopicConfigs(t.Context(), topic)
	if err != nil {
		t.Fatal(err)
	}
	configs := map[string]string{}
	for _, c := range described[0].Configs {
		configs[c.Key] = c.MaybeValue()
	}
	if got := configs["retention.ms"]; got != "3600000" {
		t.Errorf("retention.ms = %q, want 3600000", got)
	}
}

func TestGroupReadsOnlyCommittedRecords(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	kafka := sandboxtest.Kafka(t)
	topic := kafka.Topic(t, 1)
	producer := kafka.Client(t, kgo.TransactionalID(topic), kgo.DefaultProduceTopic(topic))
	for _, value := range []string{"aborted", "committed"} {
		if err := producer.BeginTransaction(); err != nil {
			t.Fatal(err)
		}
		if err := producer.ProduceSync(ctx, kgo.StringRecord(value)).FirstErr(); err != nil {
			t.Fatal(err)
		}
		if err := producer.EndTransaction(ctx, value == "committed"); err != nil {
			t.Fatal(err)
		}
	}
	consumer := kafka.Client(t, kgo.ConsumerGroup(topic), kgo.ConsumeTopics(topic),
		kgo.SessionTimeout(time.Second), kgo.HeartbeatInterval(100*time.Millisecond),
		kgo.FetchIsolationLevel(kgo.ReadCommitted()))
	fetches := consumer.PollFetches(ctx)
	if err := fetches.Err(); err != nil {
		t.Fatal(err)
	}
	if got := string(fetches.Records()[0].Value); got != "committed" {
		t.Errorf("the first record is %q, want the committed one", got)
	}
}

// A test that enrichd creates no topic means something only if the cluster would have let it.
func TestTopicsAreCreatedOnRequest(t *testing.T) {
	kafka := sandboxtest.Kafka(t)
	name := kafka.Topic(t, 1) + "-missing"
	request := kmsg.NewPtrMetadataRequest()
	request.AllowAutoTopicCreation = true
	request.Topics = []kmsg.MetadataRequestTopic{{Topic: &name}}
	if _, err := request.RequestWith(t.Context(), kafka.Client(t)); err != nil {
		t.Fatal(err)
	}
	admin := kafka.Admin(t)
	for range 200 {
		topics, err := admin.ListTopics(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		if slices.Contains(topics.Names(), name) {
			return
		}
		time.Sleep(50 * time.Millisecond)
	}
	t.Errorf("%s was not created", name)
}
