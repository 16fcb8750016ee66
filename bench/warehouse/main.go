// Command warehouse measures the ways into the warehouse on whole pipelines, and checks every result.
//
//	go run ./bench/warehouse append   the paper's example, beside one COPY of the finished rows
//	go run ./bench/warehouse upsert   upserts, beside one INSERT ... ON CONFLICT from a staged table
//	                                  (-dead-letter and -trigger make them take their slower ways)
//	go run ./bench/warehouse wait     records that each wait for a master row of their own
//	go run ./bench/warehouse lines    orders of five lines into two tables, beside COPY of the finished rows
//	go run ./bench/warehouse prefix   a longest-prefix lookup, beside PostgreSQL's lateral join
//	go run ./bench/warehouse dedupe   dedupe, beside the same pipeline without it (-memory makes its state spill)
//
// With -against PATH, all but wait compare enrichd with another enrichd binary instead.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"

	"github.com/enrichd/enrichd/bench/internal/rig"
)

var (
	records    = flag.Int64("records", 1_000_000, "input records; append and dedupe take three times as many")
	deadLetter = flag.Bool("dead-letter", false, "upsert: the first record is a dead letter, so every change is noted")
	memory     = flag.String("memory", "1GiB", "dedupe: the setting memory")
	trigger    = flag.Bool("trigger", false, "upsert: the table has an AFTER trigger, so rows are applied one by one")
)

var (
	options    rig.Options
	comparison rig.Comparison
)

var benchmarks = map[string]func(context.Context, *rig.Rig) error{
	"append": appendRows,
	"upsert": upsert,
	"wait":   wait,
	"lines":  orderLines,
	"prefix": longestPrefix,
	"dedupe": dedupe,
}

func main() {
	options.AddFlags()
	comparison.AddFlags()
	flag.Parse()
	benchmark := benchmarks[flag.Arg(0)]
	if benchmark == nil || flag.NArg() > 1 {
		log.Fatal("name one benchmark after the flags: append, upsert, wait, lines, prefix or dedupe")
	}
	if comparison.Wanted() && flag.Arg(0) == "wait" {
		log.Fatal("-against does not go with wait")
	}
	if err := rig.Run(options, benchmark); err != nil {
		log.Fatal(err)
	}
}

// same fails unless two tables have the same number of rows with the same sum of hashes.
func same(ctx context.Context, r *rig.Rig, a, b string) error {
	const sum = "(select (count(*), sum(hashtextextended(t::text, 0)))::text from %s t)"
	var got, want string
	err := r.Conn.QueryRow(ctx, fmt.Sprintf("select "+sum+", "+sum, a, b)).Scan(&got, &want)
	if err != nil || got == want {
		return err
	}
	return fmt.Errorf("%s has the count and checksum %s, and %s has %s", a, got, b, want)
}
