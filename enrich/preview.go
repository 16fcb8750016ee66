package enrich

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka"
)

// A Preview says what to try a pipeline on, and where the results go.
type Preview struct {
	// Inputs are JSON Lines by the name of their stream. A stream without any is read from its topic.
	Inputs map[string]io.Reader
	// Newest is how many records are read from the end of a topic. The default is 20.
	Newest int
	// Rows and DeadLetters take one JSON object a line. Nil discards them.
	Rows, DeadLetters io.Writer
}

// Preview runs records through the pipeline's stages, writes nothing to Kafka or PostgreSQL, and returns the
// number of dead letters. The warehouse's constraints and triggers are not tried.
func (p *Pipeline) Preview(ctx context.Context, preview Preview) (deadLetters int, err error) {
	if err := p.checkOrigin(); err != nil {
		return 0, err
	}
	preview.Rows, preview.DeadLetters = cmp.Or(preview.Rows, io.Discard), cmp.Or(preview.DeadLetters, io.Discard)
	for name := range preview.Inputs {
		if !slices.ContainsFunc(p.config.Streams, func(s config.Stream) bool { return s.Name.Value == name }) {
			return 0, config.Faults{{Pos: p.config.Streams[0].Name.Pos, Message: fmt.Sprintf("there is an input for %q, but no stream of that name", name)}}
		}
	}
	needKafka := len(preview.Inputs) < len(p.config.Streams)
	sys, err := connect(p.config, p.log, needKafka, p.config.Output.Table.Value != "")
	if err != nil {
		return 0, err
	}
	defer sys.close()
	c := &checker{sys: sys, config: p.config}
	plan := c.bind(ctx)
	if needKafka {
		c.checkTopics(ctx)
		c.checkRegistry(ctx)
	}
	if err := c.err(); err != nil {
		return 0, err
	}

	for _, stream := range plan.streams {
		stream.options.PlainJSON = preview.Inputs[stream.Name.Value] != nil
	}
	s := newStages(p, sys, plan)
	records := 0
	s.encode.appendRow = func(dst []byte, values []value.Value) []byte {
		return append(plan.output.appendJSON(dst, values), '\n')
	}
	s.encode.emit = func(_ context.Context, c *chunk) error {
		records += c.to - c.from
		deadLetters += len(c.Dead)
		if c.to == c.input.count {
			defer c.input.release()
		}
		return preview.print(c)
	}
	g, ctx := errgroup.WithContext(ctx)
	batches := make(chan *batch)
	s.start(ctx, g, batches, func() {})
	g.Go(func() error {
		defer close(batches)
		return preview.feed(ctx, p.log, sys, plan, s, batches)
	})
	if err = g.Wait(); err == nil && records == 0 {
		p.log.Warn("there is no record to preview")
	}
	return deadLetters, err
}

// feed reads the streams one after another. A stream join is told of watermarks only at the end, which closes all its windows.
func (p *Preview) feed(ctx context.Context, log *slog.Logger, sys *systems, plan *plan, s *stages, out chan<- *batch) error {
	defer s.decode.review(true)
	var join *joinTask
	var unread []trackClock
	if plan.joins != nil {
		state, err := plan.joins.resume(nil, make([]trackState, len(plan.streams)))
		if err != nil {
			return err
		}
		for i := range state.Tracks {
			state.Tracks[i].Stream = i
		}
		join = newJoinTask(plan.joins, 0, nil, state, nil, make([]int, len(plan.streams)))
		unread = join.clocks
	}
	throttle := newThrottle(s.budget)
	for i, stream := range plan.streams {
		clocks := map[int32]*trackClock{}
		emit := func(records *kafka.Batch) error {
			in := &input{stream: stream, records: records, count: records.Len(), next: records.Next, caughtUp: true}
			if partition := records.Partition.Index; join != nil {
				in.step = &joinStep{task: join, track: i, clocks: unread}
				clocks[partition] = cmp.Or(clocks[partition], new(unread[i]))
			}
			b, err := s.decode.decode(ctx, in, clocks[records.Partition.Index])
			if err != nil {
				return err
			}
			return throttle.send(ctx, out, b)
		}
		var err error
		if lines := p.Inputs[stream.Name.Value]; lines != nil {
			err = readLines(lines, stream, s.budget.batch, log, emit)
		} else {
			err = readNewest(ctx, sys.kafka, stream.Topic.Value, cmp.Or(p.Newest, 20), s.budget, emit)
		}
		if err != nil {
			return err
		}
	}
	if join == nil {
		return nil
	}
	step := &joinStep{task: join, clocks: unread, settle: true, end: true}
	return send(ctx, out, &batch{width: len(plan.streams), input: &input{caughtUp: true, step: step}})
}

func (p *Preview) print(c *chunk) error {
	if _, err := p.Rows.Write(c.Data); err != nil {
		return err
	}
	for _, l := range c.Dead {
		const shown = 1000
		line := struct {
			Reason    deadletter.Reason `json:"reason"`
			Detail    string            `json:"detail"`
			Stream    string            `json:"stream"`
			Line      int64             `json:"line,omitempty"`
			Partition *int32            `json:"partition,omitempty"`
			Offset    *int64            `json:"offset,omitempty"`
			Value     string            `json:"value"`
		}{Reason: l.Reason, Detail: l.Detail + l.JoinedWith(), Stream: l.Stream, Line: l.Offset + 1, Value: string(l.Value[:min(shown, len(l.Value))])}
		if p.Inputs[l.Stream] == nil {
			line.Line = 0
			line.Partition = &l.Partition
			line.Offset = &l.Offset
		}
		encoder := json.NewEncoder(p.DeadLetters)
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(line); err != nil {
			return err
		}
	}
	return nil
}
