// Package letters does the work of `enrichd dead-letters`. It needs only the warehouse.
//
// Details, keys, values and headers hold whatever a producer has sent, so they are escaped before they are printed.
package letters

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/data/topicset"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/printable"
)

// A Box is the dead letters of one pipeline.
type Box struct {
	file      *config.Pipeline
	db        *store.DB
	hasSchema bool
	out       io.Writer
	log       *slog.Logger
}

// A Choice is some dead letters. Each field that is set narrows it.
type Choice struct {
	Reason string
	IDs    []int64
}

// Open connects to the warehouse. The Box prints to out, and must be closed.
func Open(ctx context.Context, file *config.Pipeline, out io.Writer, log *slog.Logger) (*Box, error) {
	url := file.Postgres.Warehouse
	if url.Value == "" {
		return nil, config.Faults{{Pos: url.Pos, Message: "no database is named; set postgres.warehouse or DATABASE_URL"}}
	}
	db, err := store.Open(url.Value, file.Name, store.Options{Log: log})
	if err != nil {
		return nil, config.Faults{{Pos: url.Pos, Message: "postgres.warehouse: " + err.Error()}}
	}
	hasSchema, err := db.HasSchema(ctx)
	if err != nil {
		db.Close()
		return nil, err
	}
	return &Box{file: file, db: db, hasSchema: hasSchema, out: out, log: log}, nil
}

// Close closes the connections.
func (b *Box) Close() { b.db.Close() }

// find returns the letters with the chosen ids. It fails if one is missing, so that a slip changes nothing.
func (b *Box) find(ctx context.Context, choice Choice) ([]status.DeadLetter, error) {
	var found []status.DeadLetter
	for _, id := range slices.Compact(slices.Sorted(slices.Values(choice.IDs))) {
		var page []status.DeadLetter
		if b.hasSchema {
			var err error
			page, err = b.db.DeadLetters(ctx, status.DeadLetterQuery{Before: id + 1, Limit: 1})
			if err != nil {
				return nil, err
			}
		}
		if len(page) == 0 || page[0].ID != id {
			return nil, fmt.Errorf("the pipeline %s has no dead letter with the id %d", b.file.Name, id)
		}
		if choice.Reason == "" || choice.Reason == page[0].Reason {
			found = append(found, page[0])
		}
	}
	return found, nil
}

// Replay hands dead letters to the pipeline: to an instance that runs, or else to the next one.
func (b *Box) Replay(ctx context.Context, choice Choice) error {
	if _, err := b.find(ctx, choice); err != nil {
		return err
	}
	var done status.Replayed
	var err error
	if b.hasSchema {
		done, err = b.replay(ctx, choice)
	}
	if err != nil && done.Replayed == 0 {
		return err
	}
	fmt.Fprintf(b.out, "%s will be replayed", printable.Count(done.Replayed, "dead letter"))
	if done.Replayed > 0 {
		fmt.Fprint(b.out, ", within seconds if an instance is running, and else by the next run")
	}
	fmt.Fprintln(b.out, ".")
	if done.Replayed > 0 && len(b.file.Streams) == 1 && b.file.Streams[0].Dedupe != nil {
		b.log.Warn("dedupe does not judge replayed records, so repeats among them or of loaded records are loaded")
	}
	if done.Skipped > 0 {
		fmt.Fprintf(b.out, "%s cannot be replayed: input records of a stream join, records of another topic, "+
			"and messages that were not kept.\n", printable.Count(done.Skipped, "dead letter"))
	}
	return err
}

func (b *Box) replay(ctx context.Context, choice Choice) (status.Replayed, error) {
	if slices.ContainsFunc(b.file.Outputs(), func(out config.Output) bool { return out.UpsertKey != nil }) {
		unguarded, err := b.db.HasUnguardedLetters(ctx)
		if err != nil {
			return status.Replayed{}, err
		}
		if unguarded {
			b.log.Warn("later changes to the keys of some dead letters are not known, so their replay can undo those")
		}
	}
	joined := len(b.file.Streams) > 1
	query := status.ReplayQuery{Reason: choice.Reason, IDs: choice.IDs}
	never := time.Now().AddDate(1, 0, 0)
	return b.db.Replay(ctx, topicset.OfBase(b.file), joined, query, never)
}

// Delete deletes dead letters, and the noted changes once no letter is left.
func (b *Box) Delete(ctx context.Context, choice Choice) error {
	if _, err := b.find(ctx, choice); err != nil {
		return err
	}
	var deleted int64
	var err error
	if b.hasSchema {
		deleted, err = b.db.DeleteLetters(ctx, choice.Reason, choice.IDs)
	}
	if err == nil || deleted > 0 {
		fmt.Fprintf(b.out, "Deleted %s.\n", printable.Count(deleted, "dead letter"))
	}
	if err != nil {
		return err
	}
	return b.db.ReleaseChanges(ctx)
}
