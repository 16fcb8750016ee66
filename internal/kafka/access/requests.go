package access

import (
	"context"
	"errors"
	"fmt"
	"math"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/conn"
)

func tryReading(ctx context.Context, b *conn.Broker, topic string, partitions []int32) []Finding {
	asked := kmsg.FetchRequestTopic{Topic: topic}
	for _, index := range partitions {
		p := kmsg.NewFetchRequestTopicPartition()
		p.Partition = index
		p.FetchOffset = math.MaxInt64
		p.PartitionMaxBytes = 1
		asked.Partitions = append(asked.Partitions, p)
	}
	request := kmsg.NewPtrFetchRequest()
	request.MaxBytes = 1
	request.Topics = []kmsg.FetchRequestTopic{asked}
	// Before version 11 only a leader answers a fetch, which shows whether the address leads to the right broker.
	response, err := b.Send(ctx, conn.Request{Message: request, Oldest: 4, Newest: 10})
	if err != nil {
		return []Finding{{Topic: topic, Message: fmt.Sprintf("reading topic %q could not be tried: %v", topic, err)}}
	}
	var notLed []int32
	for _, t := range response.(*kmsg.FetchResponse).Topics {
		for _, p := range t.Partitions {
			err := conn.CodeError(p.ErrorCode)
			switch {
			case errors.Is(err, conn.ErrDenied):
				return []Finding{topicDenied(topic, "Read")}
			case errors.Is(err, conn.ErrUnknownTopic), errors.Is(err, kafkago.NotLeaderForPartition):
				notLed = append(notLed, p.Partition)
			}
		}
	}
	if notLed == nil {
		return nil
	}
	message := fmt.Sprintf("the broker at the leader's address does not lead %s; unless the leader has just changed, "+
		"that address in advertised.listeners belongs to another broker", describe(topic, notLed))
	return []Finding{{Topic: topic, Message: message, electing: true}}
}

func tryWriting(ctx context.Context, b *conn.Broker, topic string, partitions []int32) []Finding {
	noBatch := kmsg.ProduceRequestTopicPartition{Partition: partitions[0], Records: []byte{}}
	request := kmsg.NewPtrProduceRequest()
	request.Acks = -1
	request.Topics = []kmsg.ProduceRequestTopic{{Topic: topic, Partitions: []kmsg.ProduceRequestTopicPartition{noBatch}}}
	response, err := b.Send(ctx, conn.Request{Message: request, Oldest: 3, Newest: 9})
	if err != nil {
		return []Finding{{Topic: topic, Message: fmt.Sprintf("writing to topic %q could not be tried: %v", topic, err)}}
	}
	for _, t := range response.(*kmsg.ProduceResponse).Topics {
		for _, p := range t.Partitions {
			if errors.Is(conn.CodeError(p.ErrorCode), conn.ErrDenied) {
				return []Finding{topicDenied(topic, "Write")}
			}
		}
	}
	return nil
}

func tryGroup(ctx context.Context, b *conn.Broker, group string) []Finding {
	request := &kmsg.HeartbeatRequest{Group: group, Generation: -1, MemberID: "enrichd-check"}
	response, err := b.Send(ctx, conn.Request{Message: request, Oldest: 0, Newest: 4})
	if err != nil {
		return []Finding{{Message: fmt.Sprintf("the group %q could not be tried: %v", group, err)}}
	}
	if errors.Is(conn.CodeError(response.(*kmsg.HeartbeatResponse).ErrorCode), conn.ErrDenied) {
		return []Finding{groupDenied(group)}
	}
	return nil
}

func topicDenied(topic, operation string) Finding {
	return Finding{Topic: topic, Message: fmt.Sprintf(
		"topic %q: access is denied; the pipeline cannot work until its Kafka user has the right %s on this topic",
		topic, operation)}
}

func groupDenied(group string) Finding {
	return Finding{Message: fmt.Sprintf("the group %q, which has the pipeline's name: access is denied; "+
		"the pipeline cannot work until its Kafka user has the right Read on this group", group)}
}
