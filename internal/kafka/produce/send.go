package produce

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
)

const (
	oldestProduce     = 3 // the first with record batches
	oldestZstdProduce = 7
	invalidRecordFrom = 8  // the first that tells an invalid record from a corrupt one
	newestProduce     = 11 // later ones differ in transactions and in how they name topics

	allReplicas      = -1
	fullRequestBytes = 1 << 20 // no further batch is added to a request of this size
)

type partitionBatch = kmsg.ProduceRequestTopicPartition

// requestBuffers hold the encoded batches of one request, and the encoded request.
type requestBuffers struct{ batches, request []byte }

var requestPool = sync.Pool{New: func() any { return new(requestBuffers) }}

// drain sends queues to their leader until each is empty or has failed.
func (d *delivery) drain(ctx context.Context, leader *conn.Broker, queues []*queue) (first error) {
	for len(queues) > 0 {
		buffers := requestPool.Get().(*requestBuffers)
		batches := d.fill(queues, buffers)
		reply, err := d.send(ctx, leader, batches, buffers)
		if err != nil {
			return err // without the buffers, which the connection may still be reading
		}
		if cap(buffers.request) <= 2*fullRequestBytes {
			requestPool.Put(buffers)
		}
		sent := queues[:len(batches)]
		queues = queues[len(batches):]
		for _, q := range sent {
			if err := d.applyReply(q, reply); err != nil {
				partition := kafka.Partition{Topic: d.topic, Index: q.partition}
				first = cmp.Or(first, fmt.Errorf("%v: %w", partition, conn.LeaderError(err)))
			} else if !q.done() {
				queues = append(queues, q)
			}
		}
	}
	return first
}

// fill encodes a batch from each of the first queues, until they make a full request.
func (d *delivery) fill(queues []*queue, buffers *requestBuffers) (batches []partitionBatch) {
	encoder := <-d.encoders
	defer func() { d.encoders <- encoder }()
	buffers.batches = buffers.batches[:0]
	for _, q := range queues {
		q.cut(d.messages)
		start := len(buffers.batches)
		buffers.batches = encoder.encode(buffers.batches, d.compression, d.messages, q.batch, q.batchBytes)
		batches = append(batches, partitionBatch{Partition: q.partition, Records: buffers.batches[start:]})
		if len(buffers.batches) >= fullRequestBytes {
			break
		}
	}
	return batches
}

func (p *Producer) send(
	ctx context.Context, leader *conn.Broker, batches []partitionBatch, buffers *requestBuffers,
) (*kmsg.ProduceResponse, error) {
	wait := 2 * p.client.Timeout() // for the replicas; longer than a cluster takes to give up on a dead one
	message := kmsg.NewPtrProduceRequest()
	message.Acks = allReplicas
	message.TimeoutMillis = int32(wait.Milliseconds())
	message.Topics = []kmsg.ProduceRequestTopic{{Topic: p.topic, Partitions: batches}}
	request := conn.Request{
		Message: message,
		Oldest:  oldestProduce,
		Newest:  newestProduce,
		Wait:    wait,
		Buffer:  &buffers.request,
	}
	if p.compression == codec.Zstd {
		request.Oldest = oldestZstdProduce
	}
	reply, err := leader.Send(ctx, request)
	if err != nil {
		return nil, err
	}
	return reply.(*kmsg.ProduceResponse), nil
}
