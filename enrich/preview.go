package enrich

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/check"
	"github.com/enrichd/enrichd/enrich/internal/sink"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/internal/data/deadletter"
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
	fromFiles, err := preview.streamsFromFiles(p.config)
	if err != nil {
		return 0, err
	}
	sys, err := p.connect(needs{
		kafka:     len(fromFiles) < len(p.config.Streams),
		warehouse: slices.ContainsFunc(p.config.Outputs(), func(out config.Output) bool { return out.Table.Value != "" }),
	})
	if err != nil {
		return 0, err
	}
	defer disconnect(sys)
	found := check.ForPreview(ctx, p.config, sys, fromFiles)
	if err := found.Err(); err != nil {
		return 0, err
	}

	for _, l := range found.Plan.Lookups {
		if l.Insertion != nil {
			p.log.Warn("a preview inserts no master row, so a new key gives nulls", "lookup", l.ID)
		}
	}

	stages := p.newStages(found.Plan, sys, sink.JSONLines(found.Plan), true)
	printer := &printer{
		rows:      cmp.Or(preview.Rows, io.Discard),
		letters:   cmp.Or(preview.DeadLetters, io.Discard),
		fromFiles: fromFiles,
	}
	reader := source.Preview{
		Plan:    found.Plan,
		Kafka:   sys.Kafka,
		Decoder: stages.decode,
		Files:   preview.Inputs,
		Newest:  cmp.Or(preview.Newest, 20),
		Clock:   p.clock,
		Log:     p.log,
		Batches: stages.batches,
		Steps:   stages.steps,
	}
	g, ctx := errgroup.WithContext(ctx)
	stages.start(ctx, g, printer.print, func() {})
	g.Go(func() error {
		defer stages.closeInput()
		return reader.Run(ctx)
	})
	err = g.Wait()
	if err == nil && printer.records == 0 {
		p.log.Warn("there is no record to preview")
	}
	return printer.deadLetters, err
}

// streamsFromFiles returns the names of the streams that have an input.
func (p *Preview) streamsFromFiles(file *config.Pipeline) (names []string, err error) {
	for name, input := range p.Inputs {
		if !slices.ContainsFunc(file.Streams, func(s config.Stream) bool { return s.Name.Value == name }) {
			message := fmt.Sprintf("there is an input for %q, but no stream of that name", name)
			return nil, config.Faults{{Pos: file.Streams[0].Name.Pos, Message: message}}
		}
		if input != nil {
			names = append(names, name)
		}
	}
	return names, nil
}

// A printer takes the place of the commit in a preview.
type printer struct {
	rows, letters io.Writer
	fromFiles     []string

	records, deadLetters int
}

func (p *printer) print(_ context.Context, c *sink.Chunk) error {
	defer c.Release()
	p.records += c.To - c.From
	p.deadLetters += len(c.Dead)
	for _, part := range c.Parts {
		if _, err := p.rows.Write(part.Data); err != nil {
			return err
		}
	}
	encoder := json.NewEncoder(p.letters)
	encoder.SetEscapeHTML(false)
	for i := range c.Dead {
		if err := encoder.Encode(p.show(&c.Dead[i])); err != nil {
			return err
		}
	}
	return nil
}

// A shownLetter is a dead letter as a preview prints it: with its line in a file, or its place in a topic.
type shownLetter struct {
	Reason    deadletter.Reason `json:"reason"`
	Detail    string            `json:"detail"`
	Stream    string            `json:"stream"`
	Line      int64             `json:"line,omitempty"`
	Partition *int32            `json:"partition,omitempty"`
	Offset    *int64            `json:"offset,omitempty"`
	Value     string            `json:"value"`
}

func (p *printer) show(l *deadletter.Letter) shownLetter {
	const valueBytes = 1000
	shown := shownLetter{
		Reason: l.Reason,
		Detail: l.Detail + l.JoinedWith(),
		Stream: l.Stream,
		Value:  string(l.Value[:min(valueBytes, len(l.Value))]),
	}
	if slices.Contains(p.fromFiles, l.Stream) {
		shown.Line = l.Offset + 1
	} else {
		shown.Partition = &l.Partition
		shown.Offset = &l.Offset
	}
	return shown
}
