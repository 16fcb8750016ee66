package letters

import (
	"cmp"
	"context"
	"fmt"
	"text/tabwriter"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/printable"
)

// A Page is a part of the list, which starts with the newest.
type Page struct {
	Before int64 // an id; 0 for the first page
	Limit  int
}

const (
	causesEach = 5   // that are named for a reason
	fetchEach  = 500 // letters in one query
)

// List counts the letters by cause and lists a page of them. Letters that are chosen by id are shown in full.
func (b *Box) List(ctx context.Context, choice Choice, page Page) error {
	if choice.IDs != nil {
		return b.showEach(ctx, choice)
	}
	causes, err := b.db.CountLetters(ctx, choice.Reason, causesEach)
	if err != nil {
		return err
	}
	if len(causes) == 0 {
		_, err := fmt.Fprintln(b.out, "No dead letters.")
		return err
	}
	if err := b.printCounts(causes); err != nil || page.Limit == 0 {
		return err
	}
	return b.printPage(ctx, choice.Reason, page)
}

func (b *Box) newTable() *tabwriter.Writer { return tabwriter.NewWriter(b.out, 0, 0, 2, ' ', 0) }

func (b *Box) printCounts(causes []store.CauseCount) error {
	table := b.newTable()
	fmt.Fprintln(table, "REASON\tCOUNT\tNEWEST\tCAUSE, FOR EXAMPLE")
	var total, named int64
	for i, c := range causes {
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\n", c.Reason, c.Count, formatTime(c.Newest), printable.Escape(c.Example))
		named += c.Count
		if i+1 < len(causes) && causes[i+1].Reason == c.Reason {
			continue
		}
		if named < c.OfReason {
			fmt.Fprintf(table, "%s\t%d\t\tother causes; %s in all\n", c.Reason, c.OfReason-named, printable.Number(c.OfReason))
		}
		total += c.OfReason
		named = 0
	}
	fmt.Fprintf(table, "%s in all.\n", printable.Count(total, "dead letter"))
	return table.Flush()
}

func (b *Box) printPage(ctx context.Context, reason string, page Page) error {
	table := b.newTable()
	fmt.Fprintln(table, "\nID\tCREATED\tTOPIC\tPARTITION\tOFFSET\tREASON\tDETAIL")
	for {
		query := status.DeadLetterQuery{Reason: reason, Before: page.Before, Limit: min(page.Limit, fetchEach) + 1}
		letters, err := b.db.DeadLetters(ctx, query)
		if err != nil {
			return err
		}
		more := len(letters) == query.Limit
		for _, l := range letters[:min(len(letters), query.Limit-1)] {
			fmt.Fprintf(table, "%d\t%s\t%s\t%d\t%d\t%s\t%s\n", l.ID, formatTime(l.CreatedAt),
				printable.Escape(l.Topic), l.Partition, l.Offset, l.Reason, printable.Escape(l.Detail))
			page.Before = l.ID
			page.Limit--
		}
		if more && page.Limit == 0 {
			fmt.Fprintf(table, "--before %d lists the next ones, and --id shows a message.\n", page.Before)
		}
		if err := table.Flush(); err != nil || !more || page.Limit == 0 {
			return err
		}
	}
}

func (b *Box) showEach(ctx context.Context, choice Choice) error {
	letters, err := b.find(ctx, choice)
	if err != nil {
		return err
	}
	table := b.newTable()
	for i, l := range letters {
		if i > 0 {
			fmt.Fprintln(table)
		}
		for _, field := range [][2]string{
			{"id", fmt.Sprint(l.ID)},
			{"created", formatTime(l.CreatedAt)},
			{"stream", l.Stream},
			{"place", fmt.Sprintf("topic %s, partition %d, offset %d", l.Topic, l.Partition, l.Offset)},
			{"reason", l.Reason},
			{"detail", l.Detail},
			{"headers", cmp.Or(l.Headers, "(too large to show)")},
			{"key", excerpt(l.Key, l.KeySize)},
			{"value", excerpt(l.Value, l.ValueSize)},
		} {
			fmt.Fprintf(table, "%s:\t%s\n", field[0], printable.Escape(field[1]))
		}
	}
	return table.Flush()
}

// excerpt takes the start of a key or value, and the size of the whole.
func excerpt(start []byte, size int64) string {
	switch {
	case start == nil:
		return "(null)"
	case int64(len(start)) < size:
		return fmt.Sprintf("%s... (%s in all)", start, printable.Count(size, "byte"))
	}
	return string(start)
}

func formatTime(t time.Time) string { return t.UTC().Format(time.RFC3339) }
