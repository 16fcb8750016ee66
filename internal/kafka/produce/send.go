package produce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
)

const (
	oldestProduce     = 3 // the first with record batches
	oldestZstdProduce = 7
	invalidRecordFrom = 8  // the first that tells an invalid record from a corrupt one
	newestProduce     = 11 // later ones differ in transactions and in how they name topics

	allReplicas = -1
)

type partitionBatch = kmsg.ProduceRequestTopicPartition

// requestBuffers hold the encoded batches of one request, and the encoded request.
type requestBuffers struct{ batches, request []byte }

var requestPool = sync.Pool{New: func() any { return new(requestBuffers) }}

// drain sends queues to their leader until each is empty or has failed. It returns the first failure.
func (d *delivery) drain(ctx context.Context, l *leader, queues []*queue) (first error) {
	defer l.activity.end()
	for len(queues) > 0 {
		sent, reply, err := d.exchange(ctx, l, queues)
		if err != nil {
			err = fmt.Errorf("%v: %w", d.name(queues[0]), err)
			l.activity.setFailure(err)
			return err
		}
		queues = queues[len(sent):]
		for _, q := range sent {
			if reply != nil {
				err = d.applyReply(q, reply, len(sent) == 1)
			}
			if err != nil {
				err = fmt.Errorf("%v: broker %s: %w", d.name(q), l.address, err)
				first = cmp.Or(first, err)
			} else if !q.done() {
				queues = append(queues, q)
			}
			if isFatal(err) {
				return err
			}
		}
		l.activity.setFailure(first)
	}
	return first
}

// exchange sends one request, with batches from the first queues. There is neither a reply nor an error if the
// request has proved too large, and the next will be smaller.
func (d *delivery) exchange(
	ctx context.Context, l *leader, queues []*queue,
) (sent []*queue, reply *kmsg.ProduceResponse, err error) {
	l.activity.begin(d.name(queues[0]))
	current, err := d.session.current(ctx, d.client.Broker(l.address))
	if err != nil {
		return nil, nil, err
	}
	buffers := requestPool.Get().(*requestBuffers)
	batches := d.fill(queues, l.room(), current, buffers)
	sent = queues[:len(batches)]
	reply, err = d.send(ctx, l, batches, buffers)
	if errors.Is(err, conn.ErrTooOld) {
		return nil, nil, d.tooOld(l, err)
	}
	if err != nil { // the buffers are not used again, since the connection may still be reading them
		for _, q := range sent {
			q.doubt()
		}
		return sent, nil, d.suspectSize(ctx, l, queues, len(sent), len(buffers.batches), err)
	}
	if cap(buffers.request) <= 2*defaultRequestBytes {
		requestPool.Put(buffers)
	}
	l.hangUps = 0
	d.noteThrottle(l, time.Duration(reply.ThrottleMillis)*time.Millisecond)
	return sent, reply, nil
}

// fill encodes a batch from each of the first queues, while the next is sure to fit in room even if it does not
// compress. The first batch is always taken.
func (d *delivery) fill(queues []*queue, room int, as identity, buffers *requestBuffers) (batches []partitionBatch) {
	encoder := <-d.encoders
	defer func() { d.encoders <- encoder }()
	buffers.batches = buffers.batches[:0]
	for n, q := range queues {
		q.cut(d.messages, room-batchOverhead, as)
		start := len(buffers.batches)
		fits := start+q.batchBytes+(n+1)*batchOverhead <= room
		mayShare := fits && !q.retry.alone && !queues[0].retry.alone
		if n > 0 && !mayShare {
			break
		}
		buffers.batches = encoder.encode(buffers.batches, d.compression, d.messages, q.batch, q.batchBytes, q.stamp)
		batches = append(batches, partitionBatch{Partition: q.partition, Records: buffers.batches[start:]})
	}
	return batches
}

func (p *Producer) send(
	ctx context.Context, l *leader, batches []partitionBatch, buffers *requestBuffers,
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
	reply, err := p.client.Broker(l.address).Send(ctx, request)
	if err != nil {
		return nil, err
	}
	return reply.(*kmsg.ProduceResponse), nil
}
