package source

import (
	"context"
	"io"
	"log/slog"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/enrich/internal/decode"
	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
)

// A Preview is the source of a preview. It reads the streams one after another, without a group or a lease.
type Preview struct {
	Plan    *plan.Plan
	Kafka   *conn.Client
	Decoder *decode.Stage
	Files   map[string]io.Reader // JSON Lines, by the name of their stream
	Newest  int                  // how many records a stream without a file reads from the end of its topic
	Clock   clockwork.Clock
	Log     *slog.Logger

	// As in Options.
	Batches chan<- *flow.Batch
	Steps   chan<- *streamjoin.Step
}

// Run returns once all is passed on. It closes no channel.
func (p *Preview) Run(ctx context.Context) error {
	defer p.Decoder.ReviewNow()
	throttle := flow.NewThrottle(p.Plan.Budget)
	if p.Plan.Join != nil {
		return p.runJoin(ctx, throttle)
	}
	return p.readAll(ctx, func(fetched *flow.Fetched) error {
		b, err := p.Decoder.Fetched(ctx, fetched)
		if err != nil {
			return err
		}
		b.Flush = true
		return throttle.Send(ctx, p.Batches, b)
	})
}

func (p *Preview) runJoin(ctx context.Context, throttle *flow.Throttle) error {
	join, err := streamjoin.NewPreview(streamjoin.NewIntake(p.Plan.Join, p.Decoder, p.Clock))
	if err != nil {
		return err
	}
	send := func(step *streamjoin.Step) error {
		step.Batch.Flush = true
		return flow.SendWith(ctx, throttle, p.Steps, step, step.Batch)
	}
	err = p.readAll(ctx, func(fetched *flow.Fetched) error {
		step, err := join.Read(ctx, fetched)
		if err != nil {
			return err
		}
		return send(step)
	})
	if err != nil {
		return err
	}
	return send(join.End())
}

func (p *Preview) readNewest(ctx context.Context, stream *plan.Stream, emit func(*kafka.Batch) error) error {
	options := fetch.Options{BufferBytes: p.Plan.Budget.Fetch, BatchBytes: p.Plan.Budget.Batch}
	if stream.Pattern == nil {
		return fetch.Newest(ctx, p.Kafka, stream.Topic.Value, p.Newest, options, emit)
	}
	topics, err := stream.Pattern.Find(ctx, p.Kafka)
	if err != nil {
		return err
	}
	var names []string
	for _, topic := range topics {
		names = append(names, topic.Name)
	}
	return fetch.NewestOfAll(ctx, p.Kafka, names, p.Newest, options, emit)
}

func (p *Preview) readAll(ctx context.Context, use func(*flow.Fetched) error) error {
	for _, stream := range p.Plan.Streams {
		emit := func(messages *kafka.Batch) error { return use(flow.NewFetched(nil, stream, messages)) }
		var err error
		if file := p.Files[stream.Name.Value]; file != nil {
			err = p.readLines(file, stream, emit)
		} else {
			err = p.readNewest(ctx, stream, emit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
