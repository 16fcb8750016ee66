package upkeep

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/group"
	"github.com/enrichd/enrichd/internal/util/printable"
)

const (
	// reportsLast is three times the longest interval at which an instance reports to enrichd.members.
	reportsLast = 9 * time.Second

	lookEvery = 200 * time.Millisecond
)

// awaitStopped returns an error if an instance of the pipeline runs.
//
// An instance shows in two places: in the consumer group, even if it cannot reach the warehouse, and in
// enrichd.members, even if it cannot reach Kafka. A clean stop removes it from both. After a crash it lingers in both,
// and looks like one that runs until it reports again or its traces expire. So this waits for one or the other.
//
// No result depends on the answer: the move fences an instance that was frozen, or that starts just now.
func awaitStopped(ctx context.Context, file *config.Pipeline, sys plan.Systems, log *slog.Logger) error {
	longest := max(file.Kafka.SessionTimeout, reportsLast) + 5*time.Second
	deadline := time.Now().Add(longest)
	before, err := sys.Store.Reporters(ctx, reportsLast)
	if err != nil {
		return err
	}
	for look := 0; ; look++ {
		reporters, err := sys.Store.Reporters(ctx, reportsLast)
		if err != nil {
			return err
		}
		for id, at := range reporters {
			if !at.Equal(before[id]) {
				return running(id)
			}
		}
		hosts, err := group.Hosts(ctx, sys.Kafka, file.Name)
		givenUp := time.Now().After(deadline) || errors.Is(err, conn.ErrDenied)
		switch {
		case err == nil && len(hosts) == 0 && len(reporters) == 0:
			return nil
		case givenUp && err != nil:
			return fmt.Errorf("asking Kafka whether an instance is running: %w", err)
		case givenUp:
			return running("in the consumer group, from " + strings.Join(hosts, ", "))
		case look == 1:
			log.Info("waiting to see whether an instance is still running", "at_most", longest)
		}
		select {
		case <-time.After(lookEvery):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func running(which string) error {
	return fmt.Errorf("an instance of this pipeline is running (%s); stop all of them first. Nothing was moved",
		printable.Escape(which))
}
