// Package starter drafts a pipeline file from a topic's newest records and the catalogue.
//
// Everything that an expression could name is a source, with its value for each sampled row: first the stream's
// fields and the members of its unnested arrays, then the columns of each lookup that has found its key. Names propose
// a source for a key or an output column, and values confirm it. What rests on less is marked TODO, and what has no
// source is left commented out, so no made-up value can reach the warehouse. The draft holds no sampled value and no
// password.
package starter

import (
	"context"
	"fmt"
	"log/slog"
	"regexp"
	"strings"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A Request names what a pipeline is to connect.
type Request struct {
	Topic   string
	Masters []string // spelled as in SQL, like Output; each may be several, between commas
	Output  string
	Sample  int // how many of the newest records to look at
	Connections
}

// A Mistake is an error in the Request, as opposed to a failure to reach a system.
type Mistake string

func (m Mistake) Error() string { return string(m) }

func mistakef(format string, args ...any) error { return Mistake(fmt.Sprintf(format, args...)) }

// A Draft is a pipeline file.
type Draft struct {
	Text  string
	Todos []string // the comments of Text that ask for a decision, each after its line's number
}

// tableName is an item of a list with commas, in which a comma between double quotes does not count.
var tableName = regexp.MustCompile(`(?:"[^"]*"?|[^,"])+`)

// Write drafts a pipeline. It only reads from the systems.
func Write(ctx context.Context, r Request, log *slog.Logger) (Draft, error) {
	settings, err := r.settings()
	if err != nil {
		return Draft{}, err
	}
	master, err := openPool("--database", settings.Postgres.Master)
	if err != nil {
		return Draft{}, err
	}
	defer master.Close()
	warehouse, err := openPool("--warehouse", settings.Postgres.Warehouse)
	if err != nil {
		return Draft{}, err
	}
	defer warehouse.Close()

	var tables []*table
	for _, name := range tableName.FindAllString(strings.Join(r.Masters, ","), -1) {
		t, err := describe(ctx, master, strings.TrimSpace(name))
		if err != nil {
			return Draft{}, asMistake(err)
		}
		tables = append(tables, t)
	}
	s, err := sample(ctx, settings.Kafka, r.Topic, r.Sample, log)
	if err != nil {
		return Draft{}, err
	}
	p, err := bestPipeline(ctx, s, tables, warehouse, r.Output)
	if err != nil {
		return Draft{}, asMistake(err)
	}
	return p.print(r.Connections), nil
}

// A pipeline is what has been matched so far.
type pipeline struct {
	stream  *stream
	lookups []*lookup
	sources []*source
	output  output
	unused  []*element // of the arrays that could be unnested too
}

func openPool(flag string, url config.Text) (*pg.Pool, error) {
	if url.Value == "" {
		return nil, Mistake("no database is named; give --database or set DATABASE_URL")
	}
	pool, err := pg.NewPool(url.Value, 1)
	if err != nil {
		return nil, mistakef("%s: %v", flag, err)
	}
	return pool, nil
}
