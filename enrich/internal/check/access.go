package check

import (
	"context"
	"fmt"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/kafka/access"
)

// Thoroughly checks what ForRun does, and also tries each Kafka broker and right that the pipeline needs.
//
// What that finds is a warning: the file is not at fault, and a run waits for a broker or a right. A run itself leaves
// it out, since a silent broker would delay its start, and since it reports the same for just as long as it lasts.
func Thoroughly(ctx context.Context, file *config.Pipeline, sys plan.Systems) Result {
	c := &checker{Result: ForRun(ctx, file, sys), file: file, sys: sys}
	c.warnOfNoMatch()
	if c.kafkaUsable {
		c.checkAccess(ctx)
	}
	return c.Result
}

// checkAdvertised fails if no broker answers at its advertised address, just as if none answered at all.
func (c *checker) checkAdvertised(ctx context.Context) {
	if err := access.AnyAdvertised(ctx, c.sys.Kafka); err != nil {
		c.OK(c.file.Kafka.Pos, fmt.Errorf("asking Kafka: %w", err))
		return
	}
	c.kafkaUsable = true
}

func (c *checker) checkAccess(ctx context.Context) {
	needs := access.Needs{Group: c.file.Name}
	positions := map[string]config.Position{"": c.file.Kafka.Pos}
	add := func(topics *[]string, named config.Text) {
		if c.Topics[named.Value].Partitions > 0 { // a topic that is missing has its fault
			*topics = append(*topics, named.Value)
			positions[named.Value] = named.Pos
		}
	}
	for _, topic := range c.inputTopics() {
		add(&needs.Read, topic)
	}
	for _, topic := range outputTopics(c.file) {
		add(&needs.Write, topic)
	}

	findings, err := access.Try(ctx, c.sys.Kafka, needs)
	if err != nil {
		c.OK(c.file.Kafka.Pos, fmt.Errorf("asking Kafka: %w", err))
		return
	}
	for _, f := range findings {
		c.Warn(positions[f.Topic], "%s", f.Message)
	}
}
