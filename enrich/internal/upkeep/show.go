package upkeep

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"text/tabwriter"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
)

// Show prints each chosen partition's checkpoint, lag and time. It writes to no system.
func Show(ctx context.Context, file *config.Pipeline, sys plan.Systems, choice Choice, out io.Writer) error {
	s, err := newSurvey(ctx, file, sys)
	if err != nil {
		return err
	}
	chosen, err := s.choose(choice)
	if err != nil {
		return err
	}
	times := make([]time.Time, len(chosen))
	var readers errgroup.Group
	readers.SetLimit(8)
	for i, p := range chosen {
		readers.Go(func() error {
			times[i] = s.timeAt(ctx, p)
			return ctx.Err()
		})
	}
	if err := readers.Wait(); err != nil {
		return err
	}

	table := newTable(out)
	fmt.Fprintln(table, "TOPIC\tPARTITION\tCHECKPOINT\tLAG\tTIME\tOLDEST\tEND\tCOMMITTED")
	for i, p := range chosen {
		checkpoint := "-"
		if p.stored {
			checkpoint = strconv.FormatInt(p.offset, 10)
		}
		lag := "-"
		if p.inThisLog() {
			lag = strconv.FormatInt(p.log.End-p.offset, 10)
		}
		log := "-\t-"
		if p.failure == nil {
			log = fmt.Sprintf("%d\t%d", p.log.Start, p.log.End)
		}
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\t%s\t%s%s\n", p.partition.Topic, p.partition.Index, checkpoint, lag,
			formatTime(times[i]), log, formatTime(p.updated), p.remark())
	}
	return table.Flush()
}

// inThisLog reports whether the offset is known to be one of the log as it is now.
func (p *position) inThisLog() bool { return p.failure == nil && !p.recreated && !p.truncated() }

// remark returns a last cell for a position that is out of the ordinary, or "".
func (p *position) remark() string {
	switch {
	case p.failure != nil:
		return "\t" + p.failure.Error()
	case p.recreated:
		return "\tthe topic was deleted and created anew"
	case p.expired():
		return fmt.Sprintf("\toffsets %d to %d were deleted before they were read", p.offset, p.log.Start-1)
	case p.truncated():
		return fmt.Sprintf("\tthe log was cut short: it has lost what was read from offset %d on", p.kept)
	case p.firstRun:
		return fmt.Sprintf("\tno checkpoint yet; a run would start at %d", p.offset)
	case !p.stored:
		return "\tno checkpoint yet"
	}
	return ""
}

// timeAt returns the timestamp of the next record to read, or without lag that of the last one.
// It is zero if there is no such record nearby, or if Kafka does not give it in time.
func (s *survey) timeAt(ctx context.Context, p *position) (at time.Time) {
	if !p.inThisLog() || p.expired() {
		return at
	}
	const reach = 16 // the nearest offsets may be those of transaction markers
	caughtUp := p.offset == p.log.End
	span := kafka.Span{Start: p.offset, End: min(p.offset+reach, p.log.End)}
	if caughtUp {
		span.Start = max(p.log.Start, p.offset-reach)
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	reader := fetch.NewReader(s.sys.Kafka, fetch.Options{BufferBytes: 64 << 10, BatchBytes: 64 << 10})
	defer reader.Close()
	err := reader.ReadSpan(ctx, p.partition, span, func(r kafka.Record) {
		if r.Timestamp >= 0 && (caughtUp || at.IsZero()) {
			at = time.UnixMilli(r.Timestamp)
		}
	})
	if err != nil {
		return time.Time{}
	}
	return at
}

func newTable(out io.Writer) *tabwriter.Writer { return tabwriter.NewWriter(out, 0, 0, 2, ' ', 0) }

func formatTime(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.UTC().Format(time.RFC3339)
}
